/* pintuck for C. Every function that returns an int returns 0, or 1 after an error. */
#ifndef PINTUCK_H
#define PINTUCK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTBEGIN(modernize-*,readability-identifier-naming): this is C */
enum { PINTUCK_FLOAT32 = 4, PINTUCK_FLOAT64 = 8 };
enum {
  PINTUCK_TOLERANCE = 1,
  PINTUCK_RMSE,
  PINTUCK_PSNR,
  PINTUCK_MAX_ERROR,
  PINTUCK_REL_ERROR,
  PINTUCK_RATIO
};
enum { PINTUCK_MAX_ORDER = 32 };
enum { PINTUCK_FILTER_ID = 47101, PINTUCK_MAX_FILTER_WORDS = 32 };

/* In host memory. NaN is a missing entry. */
typedef struct pintuck_array {
  void* data;
  int type;
  int order;
  const int64_t* shape;
  const int64_t* strides; /* in entries; null if the last index is fastest */
} pintuck_array;

typedef struct pintuck_series pintuck_series;

/* The message of this thread's last error. */
const char* pintuck_error(void);

/* Release the stream with free(). */
int pintuck_encode(const pintuck_array* x, int target, double value, void** stream, size_t* size);
/* `coding` is a target with options, such as "rel_error=0.01 max_error=1e-9 keep=0 effort=fast". */
int pintuck_encode_with(const pintuck_array* x, const char* coding, void** stream, size_t* size);
int pintuck_decode(const void* stream, size_t size, const pintuck_array* out);
/* `shape` has room for PINTUCK_MAX_ORDER extents. */
int pintuck_inspect(const void* stream, size_t size, int* type, int* order, int64_t* shape);

/* Creates the file, or carries on after the last step that was flushed. */
int pintuck_series_open(const char* path, int target, double value, pintuck_series** series);
int pintuck_series_open_with(const char* path, const char* coding, pintuck_series** series);
int pintuck_series_append(pintuck_series* series, const pintuck_array* step);
int pintuck_series_append_at(pintuck_series* series, const pintuck_array* step, double time);
/* NaN for a step without a time. */
int pintuck_series_time(const pintuck_series* series, int64_t step, double* time);
/* Drops all but the first steps. */
int pintuck_series_cut_back(pintuck_series* series, int64_t steps);
int pintuck_series_flush(pintuck_series* series);
int pintuck_series_steps(const pintuck_series* series, int64_t* steps);
int pintuck_series_read(const pintuck_series* series, int64_t step, const pintuck_array* out);
/* Flushes, and releases the series even if that fails. */
int pintuck_series_close(pintuck_series* series);

/* For H5Pset_filter and nc_def_var_filter. `words` has room for PINTUCK_MAX_FILTER_WORDS. */
int pintuck_filter_parameters(const char* coding, unsigned* words, size_t* n);
/* NOLINTEND(modernize-*,readability-identifier-naming) */

#ifdef __cplusplus
}
#endif

#endif
