#pragma once

// What surrounds a decomposition on a team device: an arena for its buffers, and the precision that
// it works in.

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/guard.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "pintuck/source/spread.hpp"
#include "pintuck/source/widened_source.hpp"

namespace pintuck::detail {

/// The result with its arrays outside the arena, in the device's scalar.
template <class T, class Result>
auto kept_result(Device<T>& device, const Result& result) {
  return result.template with_arrays<T>([&](const char* label, const auto& x, Index rows) {
    if (x.size() == 0) return allocate_box(device, label, x.extents, {});
    const Tensor<T> room = device.allocate_result(label, rows, x.size() / rows);
    Tensor<T> kept = room.reshaped(x.extents, rows > 1 ? Modes{} : x.layout());
    if constexpr (std::is_same_v<decltype(x), const Tensor<T>&>) {
      device.copy(x, kept);
    } else {
      device.convert(x, kept);
    }
    return kept;
  });
}

/// Where float's rounding would hide the error, floats need QR or Gram matrices in double, and one
/// or two passes to measure it. A GPU that is built for doubles is done sooner if it works in
/// double, and rounds the result. Returns the tolerance to work to, if that is the way.
inline std::optional<double> tolerance_in_double(const Extents& shape, const Target& target,
                                                 const Extents& most_ranks) {
  constexpr double most_for_rounding = 0.3;
  constexpr double most_for_storing = 0.1;
  const double tolerance = target.tolerance.value_or(1);
  const double storing = float32_storage_distance(most_ranks);
  if (!target.tolerance ||
      rounding_slack<float>(shape) <= most_for_rounding * tolerance * tolerance ||
      storing > most_for_storing * tolerance)
    return std::nullopt;
  return tolerance - storing;
}

/// Returns algorithm(source, target), which must also take a source of doubles.
template <class T, class Algorithm>
auto on_this_device(Source<T>& source, const Target& target, const Extents& most_ranks,
                    const Options& options, const Algorithm& algorithm) {
  Device<T>& device = source.device();
  if (!device.traits().team_kernels) return algorithm(source, target);
  const ArenaScope<T> arena(device, source.size() * (std::is_same_v<T, float> ? 2 : 1));
  // The host's matrices are small, and waking all threads for BLAS takes longer than they do.
  const lapack::OneThread blas;
  if constexpr (std::is_same_v<T, float>) {
    const auto in_double_to = [&](double tolerance, bool measures) {
      Target aim = target;
      aim.tolerance = tolerance;
      const std::unique_ptr<Source<double>> wide = in_double(source);
      auto result = kept_result(device, algorithm(*wide, aim));
      check_representable<float>(result.error.norm(), source.size());
      if (result.error.norm() > 0)
        result.error = result.error.moved_by(float32_storage_distance(result.ranks()));
      // The reads of a copy count as the source's.
      source.count_passes(wide->passes());
      if (measures && result.error.is_bound())
        result.error = measured_error(source, result, result.error);
      return result;
    };
    if (const auto tolerance = tolerance_in_double(source.shape(), target, most_ranks))
      return in_double_to(*tolerance, options.measure_error);
    auto result = kept_result(device, algorithm(source, target));
    // A GPU's BLAS sums floats in longer chains than the host's kernels, so it misses tolerances
    // near the precision that those meet.
    if (target.tolerance.value_or(0) < 3 * std::numeric_limits<float>::epsilon() ||
        result.error.within(*target.tolerance) ||
        result.error.surely_above(rounding_distance<float>(source.shape())))
      return result;
    auto second = in_double_to(*target.tolerance / 3, true);
    return second.error.within(*target.tolerance) ? second : result;
  } else {
    return kept_result(device, algorithm(source, target));
  }
}

}  // namespace pintuck::detail
