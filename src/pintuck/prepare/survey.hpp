#pragma once

#include <algorithm>
#include <cmath>

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Of the valid entries of one slice. Long doubles have room for the squares of any double.
struct Statistics {
  Index valid = 0;
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  long double mean = 0;
  long double squared_deviations = 0;

  long double squared_norm() const { return squared_deviations + valid * mean * mean; }
  void merge(const Statistics& other);
};

/// Sums about the first value, so that a large mean does not cancel the variance.
class Accumulator {
 public:
  void add(double x) {
    if (seen_.valid++ == 0) pivot_ = x;
    seen_.low = std::min(seen_.low, x);
    seen_.high = std::max(seen_.high, x);
    const long double deviation = x - pivot_;
    sum_ += deviation;
    squares_ += deviation * deviation;
  }
  Statistics result() const {
    Statistics result = seen_;
    if (seen_.valid == 0) return result;
    result.mean = pivot_ + sum_ / seen_.valid;
    result.squared_deviations = std::max(0.0L, squares_ - sum_ * sum_ / seen_.valid);
    return result;
  }

 private:
  Statistics seen_;
  long double pivot_ = 0;
  long double sum_ = 0;
  long double squares_ = 0;
};

/// One pass: the statistics of each slice along `mode`, or of the whole tensor if that is negative.
/// Throws, naming the first index, if an entry is infinite.
std::vector<Statistics> survey(Source<double>& source, int mode);

/// For a source that is known to hold an infinite entry.
template <class T>
[[noreturn]] void refuse_infinity(Source<T>& source);

}  // namespace pintuck::detail
