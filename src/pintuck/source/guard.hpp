#pragma once

// Squares of 1e170 overflow and squares of 1e-170 vanish. Rather than pay a pass to look for such
// data, an algorithm runs on the data as it is, and runs again on a scaled source if it has to.

#include "pintuck/source/mapped_source.hpp"

namespace pintuck::detail {

/// The power of two that brings the largest entry near 1. Throws NonFiniteValue.
template <class T>
T safe_scale(Source<T>& source);

/// The Frobenius norm, at any scale.
template <class T>
double safe_norm(Device<T>& device, const Tensor<T>& x);

/// Throws unless a tensor of this norm and size has a decomposition that T can hold.
template <class T>
void check_representable(double norm, Index entries);

/// Returns algorithm(source), a Tucker or H-Tucker result.
template <class T, class Algorithm>
auto guarded(Source<T>& source, const Algorithm& algorithm) {
  try {
    source.watch(true);
    auto result = algorithm(source);
    source.watch(false);
    return result;
  } catch (const OutOfRange&) {
    source.watch(false);
  }
  Device<T>& device = source.device();
  const T scale = safe_scale(source);
  MappedSource<T> scaled(source, [&](const Box&, const Tensor<T>& from, const Tensor<T>& to) {
    device.combine(Combine::assign, scale, from, to);
  });
  auto result = algorithm(scale == 1 ? source : scaled);
  result.report.input_norm /= scale;
  check_representable<T>(result.report.input_norm, source.size());
  for (std::vector<double>& values : result.report.singular_values) {
    for (double& value : values) value /= scale;
  }
  device.combine(Combine::assign, 1 / scale, result.weights(), result.weights());
  return result;
}

}  // namespace pintuck::detail
