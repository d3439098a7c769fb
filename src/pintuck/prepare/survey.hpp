#pragma once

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

/// One pass: the statistics of each slice along `mode`, or of the whole tensor if that is negative.
/// Throws, naming the first index, if an entry is infinite.
std::vector<Statistics> survey(Source<double>& source, int mode);

/// For a source that is known to hold an infinite entry.
template <class T>
[[noreturn]] void refuse_infinity(Source<T>& source);

}  // namespace pintuck::detail
