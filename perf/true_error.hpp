#pragma once

#include <cmath>

#include "pintuck/accuracy/certify.hpp"

namespace pintuck::perf {

/// From the residual, entry by entry.
template <class T, class Result>
double true_error(detail::Source<T>& source, const Result& result) {
  return std::sqrt(detail::measured_error(source, result, result.error).record().square);
}

}  // namespace pintuck::perf
