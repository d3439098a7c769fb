#pragma once

#include <functional>
#include <optional>

namespace pintuck::detail::codec {

/// Looks for the step of a quantiser whose squared error lies in a window.
struct StepSearch {
  double step;       ///< the first to try; afterwards the best
  double slope = 2;  ///< of the error's logarithm over the step's; the search updates it
  double least_step = 0;

  /// Whether a step with an error of at most `high` was found. The best is the one that comes
  /// closest. Until there is one, it may take more than `tries`.
  bool run(const std::function<double(double step)>& error_of, double low, double high, int tries);
  /// The step times this factor, as it can be stored.
  double stretched(double factor) const;
};

/// Steps have this many bits, so that they take few bytes.
inline constexpr int step_bits = 13;

}  // namespace pintuck::detail::codec
