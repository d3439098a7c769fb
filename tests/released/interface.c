/* A program written against the second release's C interface. Add to it, but change nothing. */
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

int main(void) {
  /* A compiled program holds these numbers. */
  const int constants[] = {PINTUCK_TOLERANCE, PINTUCK_RMSE,    PINTUCK_PSNR,     PINTUCK_MAX_ERROR,
                           PINTUCK_FLOAT32,   PINTUCK_FLOAT64, PINTUCK_MAX_ORDER};
  const int released[] = {1, 2, 3, 4, 4, 8, 32};
  REQUIRE(memcmp(constants, released, sizeof released) == 0);

  float x[600];
  double turned[600];
  for (int i = 0; i < 600; ++i) x[i] = cosf(0.01F * (float)i);
  const int64_t shape[] = {30, 20};
  const int64_t strides[] = {1, 30};
  const pintuck_array in = {x, PINTUCK_FLOAT32, 2, shape, NULL};
  const pintuck_array out = {
      .data = turned, .type = PINTUCK_FLOAT64, .order = 2, .shape = shape, .strides = strides};
  for (int target = PINTUCK_TOLERANCE; target <= PINTUCK_MAX_ERROR; ++target) {
    void* stream = NULL;
    size_t size = 0;
    int type = 0;
    int order = 0;
    int64_t found[PINTUCK_MAX_ORDER];
    REQUIRE(pintuck_encode(&in, target, target == PINTUCK_PSNR ? 90 : 1e-4, &stream, &size) == 0);
    REQUIRE(pintuck_decode(stream, size, &out) == 0 && fabs(turned[32] - x[41]) < 1e-3);
    REQUIRE(pintuck_inspect(stream, size, &type, &order, found) == 0);
    REQUIRE(type == PINTUCK_FLOAT32 && order == 2 && found[0] == 30);
    REQUIRE(pintuck_decode(stream, 3, &out) == 1 && strlen(pintuck_error()) > 0);
    free(stream);
  }

  remove("released-c.ptk");
  for (int run = 1; run <= 2; ++run) {
    pintuck_series* series = NULL;
    int64_t steps = 0;
    x[41] = (float)run;
    REQUIRE(pintuck_series_open("released-c.ptk", PINTUCK_MAX_ERROR, 1e-3, &series) == 0);
    REQUIRE(pintuck_series_append(series, &in) == 0 && pintuck_series_flush(series) == 0);
    REQUIRE(pintuck_series_steps(series, &steps) == 0 && steps == run);
    REQUIRE(pintuck_series_read(series, run - 1, &out) == 0 && fabs(turned[32] - run) <= 1e-3);
    REQUIRE(pintuck_series_close(series) == 0);
  }
  return 0;
}
