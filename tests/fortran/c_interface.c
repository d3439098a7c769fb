/* The C interface, from a C compiler. */
#include <math.h>
#include <pintuck.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition)                                               \
  if (!(condition)) {                                                    \
    printf("line %d: %s (%s)\n", __LINE__, #condition, pintuck_error()); \
    return 1;                                                            \
  }

enum { rows = 30, columns = 20 };

int main(void) {
  double x[rows][columns];
  double turned[columns][rows];
  for (int i = 0; i < rows * columns; ++i)
    x[i / columns][i % columns] = 1.0 / (9 + i / columns + 2 * (i % columns));
  const int64_t shape[] = {rows, columns};
  const int64_t strides[] = {1, rows};
  const pintuck_array in = {x, PINTUCK_FLOAT64, 2, shape, NULL};
  const pintuck_array out = {turned, PINTUCK_FLOAT64, 2, shape, strides};

  void* stream = NULL;
  size_t size = 0;
  REQUIRE(pintuck_encode(&in, PINTUCK_MAX_ERROR, 1e-5, &stream, &size) == 0);
  REQUIRE(size < sizeof x / 4 && pintuck_decode(stream, size, &out) == 0);
  for (int i = 0; i < rows * columns; ++i)
    REQUIRE(fabs(x[i / columns][i % columns] - turned[i % columns][i / columns]) <= 1e-5);
  int type = 0;
  int order = 0;
  int64_t found[PINTUCK_MAX_ORDER];
  REQUIRE(pintuck_inspect(stream, size, &type, &order, found) == 0);
  REQUIRE(type == PINTUCK_FLOAT64 && order == 2 && found[1] == columns);
  REQUIRE(pintuck_decode(stream, size - 1, &out) == 1 && strstr(pintuck_error(), "cut short"));
  free(stream);
  REQUIRE(pintuck_encode(&in, 9, 1, &stream, &size) == 1 &&
          strstr(pintuck_error(), "9 is no kind"));
  REQUIRE(pintuck_series_append(NULL, &in) == 1 && strstr(pintuck_error(), "'series' is null"));

  REQUIRE(pintuck_encode_with(&in, "rel_error=1e-3 effort=fast", &stream, &size) == 0);
  REQUIRE(pintuck_decode(stream, size, &out) == 0);
  free(stream);
  for (int i = 0; i < rows * columns; ++i)
    REQUIRE(fabs(turned[i % columns][i / columns] / x[i / columns][i % columns] - 1) <= 1e-3);
  pintuck_series* series = NULL;
  int64_t steps = 0;
  double time = 0;
  remove("c_interface.ptk");
  REQUIRE(pintuck_series_open_with("c_interface.ptk", "rmse=1e-4 keep_sum=true", &series) == 0);
  for (int step = 0; step < 3; ++step) REQUIRE(pintuck_series_append_at(series, &in, step) == 0);
  REQUIRE(pintuck_series_cut_back(series, 2) == 0 && pintuck_series_steps(series, &steps) == 0);
  REQUIRE(pintuck_series_time(series, 1, &time) == 0 && steps == 2 && time == 1);
  REQUIRE(pintuck_series_close(series) == 0);
  return 0;
}
