#pragma once

#include <algorithm>
#include <cmath>

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Of the valid entries of one slice or block. It holds no squares, which might overflow.
struct Statistics {
  Index valid = 0;
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  double mean = 0;
  double deviation = 0;

  double rms() const { return std::min(std::hypot(mean, deviation), std::max(-low, high)); }
  /// It may overflow.
  double norm() const { return valid > 0 ? rms() * std::sqrt(static_cast<double>(valid)) : 0; }
  double half_range() const { return valid > 0 ? high / 2 - low / 2 : 0; }
  void merge(const Statistics& other);
};

/// Sums about the first value, so that a large mean does not cancel the variance, and in a unit
/// that keeps the squares in range.
class Accumulator {
 public:
  void add(double x) {
    if (seen_.valid++ == 0) pivot_ = x;
    seen_.low = std::min(seen_.low, x);
    seen_.high = std::max(seen_.high, x);
    const double half_gap = x / 2 - pivot_ / 2;
    if (std::abs(half_gap) > unit_ * 0x1p100) change_unit(std::abs(half_gap));
    const double gap = half_gap / unit_;
    sum_ += gap;
    squares_ += gap * gap;
  }
  Statistics result() const;

 private:
  void change_unit(double size);

  Statistics seen_;
  double pivot_ = 0;
  double unit_ = std::numeric_limits<double>::min();
  double sum_ = 0;
  double squares_ = 0;
};

/// One pass: the statistics of each slice along `mode`, or of the whole tensor if that is negative.
/// Throws, naming the first index, if an entry is infinite.
std::vector<Statistics> survey(Source<double>& source, int mode);

/// For a source that is known to hold an infinite entry.
template <class T>
[[noreturn]] void refuse_infinity(Source<T>& source);

}  // namespace pintuck::detail
