#pragma once

// Squares of 1e170 overflow and squares of 1e-170 vanish. Rather than pay a pass to look for such
// data, an algorithm runs on the data as it is, and runs again on a scaled source if it has to.

#include <cmath>

#include "pintuck/source/mapped_source.hpp"

namespace pintuck::detail {

/// One pass. Throws NonFiniteValue, on all ranks, for the first entry that is not finite.
template <class T>
double largest_magnitude(Source<T>& source, NanIs nan);

/// The power of two that brings this magnitude near 1.
template <class T>
T scale_for(double magnitude) {
  constexpr int widest = std::numeric_limits<T>::max_exponent - 2;
  return magnitude == 0 ? 1 : std::ldexp(T{1}, -std::clamp(std::ilogb(magnitude), -widest, widest));
}

/// A copy of a tensor times `scale`, with its largest entry near 1.
template <class T>
struct Normalized {
  Tensor<T> tensor;
  T scale;
};

template <class T>
Normalized<T> normalized(Device<T>& device, const Tensor<T>& x, Peers& holders = Peers::alone());

/// Undoes the scale of a result that was computed from scaled data.
template <class T, class Result>
void unscale(Device<T>& device, Result& result, T scale) {
  result.error = result.error.unscaled(scale);
  for (std::vector<double>& values : result.report.singular_values) {
    for (double& value : values) value /= scale;
  }
  if (result.norm_carrier().size() > 0)
    device.combine(Combine::assign, 1 / scale, result.norm_carrier(), result.norm_carrier());
}

/// The Frobenius norm, at any scale. Here and above, each of the holders has a part of the tensor.
template <class T>
double safe_norm(Device<T>& device, const Tensor<T>& x, Peers& holders = Peers::alone());

/// Throws unless a tensor of this norm and size has a decomposition that T can hold.
template <class T>
void check_representable(double norm, Index entries);

/// Returns work(source, 1), or if its squares are out of range work(the source times scale, scale).
template <class T, class Work>
auto at_any_scale(Source<T>& source, const Work& work) {
  try {
    source.watch_range(true);
    auto result = work(source, T{1});
    source.watch_range(false);
    return result;
  } catch (const OutOfRange&) {
    source.watch_range(false);
  }
  const T scale = scale_for<T>(largest_magnitude(source, NanIs::an_error));
  MappedSource<T> scaled(source, [&](const Box&, const Tensor<T>& from, const Tensor<T>& to) {
    source.device().combine(Combine::assign, scale, from, to);
  });
  return work(scale == 1 ? source : static_cast<Source<T>&>(scaled), scale);
}

/// Returns algorithm(source), a Tucker or H-Tucker result.
template <class T, class Algorithm>
auto guarded(Source<T>& source, const Algorithm& algorithm) {
  return at_any_scale(source, [&](Source<T>& data, T scale) {
    auto result = algorithm(data);
    if (scale == 1) return result;
    unscale(source.device(), result, scale);
    check_representable<T>(result.error.norm(), source.size());
    return result;
  });
}

}  // namespace pintuck::detail
