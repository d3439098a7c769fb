#pragma once

#include <cmath>

#include "pintuck/source/certify.hpp"

namespace pintuck::perf {

/// From the residual, entry by entry.
template <class T, class Result>
double true_error(detail::Source<T>& source, Result result) {
  detail::measure(source, result);
  return std::sqrt(result.fit.squared_error);
}

}  // namespace pintuck::perf
