#pragma once

// What makes the reported error true and the tolerance hold, for either format.

#include "pintuck/core/error.hpp"
#include "pintuck/core/report.hpp"
#include "pintuck/source/project.hpp"

namespace pintuck::detail {

/// Replaces the result's fit by one from its residual, which does not cancel. It costs a pass.
template <class T, class Result>
void measure(Source<T>& source, Result& result) {
  const Expander<T> expand = [&](const Extents& offsets, const Tensor<T>& out) {
    result.expand(source.device(), offsets, out);
  };
  const Comparison sums = compare(source, expand, result.stored_numbers());
  if (sums.squared_norm > 0)
    result.fit = measured_fit<T>(sums.squared_distance / sums.squared_norm);
  source.peers().share(result.fit);
}

/// Measures the residual only if the difference of norms cannot tell.
template <class T, class Result>
bool meets(Source<T>& source, Result& result, double tolerance) {
  if (result.fit.within(tolerance)) return true;
  if (!result.fit.measured && result.fit.lower() <= tolerance * tolerance) measure(source, result);
  return result.fit.within(tolerance);
}

/// Calls attempt(squared error to aim at). It aims lower if rounding or a cap on the ranks spoils
/// the first result.
template <class T, class Attempt>
auto aim_at(Source<T>& source, double tolerance, const Attempt& attempt) {
  const double budget = tolerance * tolerance;
  auto result = attempt(budget);
  for (const double fraction : {0.25, 1e-6}) {
    if (meets(source, result, tolerance)) break;
    result = {};
    result = attempt(fraction * budget);
  }
  return result;
}

/// Throws ToleranceNotMet unless the fit meets the target or the target allows a best effort.
/// `earlier_error` is that of a decomposition that was truncated.
void check_tolerance(Approximation& result, const Target& target, const Extents& ranks,
                     double epsilon, double earlier_error = 0);

/// Waits for the result, reports its error, and checks that against the target.
template <class T, class Result>
void conclude(Device<T>& device, Result& result, const Target& target, double earlier_error = 0) {
  device.fence();
  result.publish_error();
  check_tolerance(result, target, result.ranks(), std::numeric_limits<T>::epsilon(), earlier_error);
}

/// Measures the residual where the tolerance or the caller needs it.
template <class T, class Result>
void certify(Source<T>& source, Result& result, const Target& target, const Options& options) {
  if (target.tolerance) meets(source, result, *target.tolerance);
  if (options.measure_error && !result.fit.measured && !result.fit.resolved()) {
    measure(source, result);
  }
}

}  // namespace pintuck::detail
