#pragma once

// What makes the reported error true and the tolerance hold, for either format.

#include "pintuck/accuracy/residual.hpp"
#include "pintuck/core/approximation.hpp"
#include "pintuck/core/error.hpp"

namespace pintuck::detail {

/// The figure from the result's residual, which does not cancel. It costs a pass, and skips the
/// entries that are NaN in the source. `scale` keeps the squares in range.
template <class T, class Result>
ErrorFigure measured_error(Source<T>& source, const Result& result, const ErrorFigure& known,
                           double scale = 1) {
  const SharedTiling& tiling = source.traits().tiling;
  const Comparison sums =
      ResidualPass<T>{
          result.expander(source.device(), tiling ? tiling->mine() : Box::whole(source.shape())),
          result.stored_numbers(), scale}
          .run(source)
          .plain;
  if (sums.nan_only_in_y > 0) fail("the decomposition overflowed; scale the data down");
  // Reconstructing in other blocks rounds differently.
  return known.measured(sums.squared_distance, sums.squared_norm,
                        2 * std::numeric_limits<T>::epsilon());
}

template <class T, class Result>
void measure(Source<T>& source, Result& result) {
  if (!result.error.is_measured()) result.error = measured_error(source, result, result.error);
}

/// Measures the residual only if the difference of norms cannot tell.
template <class T, class Result>
bool meets(Source<T>& source, Result& result, double tolerance) {
  if (result.error.within(tolerance)) return true;
  if (!result.error.surely_above(tolerance)) measure(source, result);
  return result.error.within(tolerance);
}

/// Calls attempt(squared error to aim at). It aims lower if rounding or a cap on the ranks spoils
/// the first result.
template <class T, class Attempt>
auto aim_at(Source<T>& source, double tolerance, const Attempt& attempt) {
  const double budget = tolerance * tolerance;
  auto result = attempt(budget);
  // Half the error, and then next to none.
  for (const double fraction : {0.25, 1e-6}) {
    if (meets(source, result, tolerance)) break;
    result = {};
    result = attempt(fraction * budget);
  }
  return result;
}

/// Throws ToleranceNotMet unless the error meets the target or the target allows a best effort.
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
  if (options.measure_error && result.error.is_bound()) measure(source, result);
}

}  // namespace pintuck::detail
