#pragma once

#include <Kokkos_Core.hpp>

#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/loop_nest.hpp"

namespace pintuck::detail::team {

template <class DataType, class Exec>
using Unmanaged =
    Kokkos::View<DataType, Kokkos::LayoutLeft, Kokkos::Device<Exec, typename Exec::memory_space>,
                 Kokkos::MemoryTraits<Kokkos::Unmanaged>>;

/// The memory a tensor spans, addressed by offset from its first entry. It is a View underneath, so
/// Kokkos checks the memory space and, in a debug build, the bounds.
template <class T, class Exec>
class FlatView {
 public:
  FlatView() = default;
  /// The starts of fibers may reach from `lowest` to `highest` beyond the tensor's own span.
  explicit FlatView(const Tensor<T>& x, Index lowest = 0, Index highest = 0) {
    for (int k = 0; k < x.order(); ++k) {
      (x.strides[k] < 0 ? lowest : highest) += (x.extents[k] - 1) * x.strides[k];
    }
    view_ = Unmanaged<T*, Exec>(RawAccess::address(x) + lowest, highest - lowest + 1);
    origin_ = -lowest;
  }
  KOKKOS_FORCEINLINE_FUNCTION T& operator[](Index offset) const { return view_(origin_ + offset); }

 private:
  Unmanaged<T*, Exec> view_;
  Index origin_ = 0;
};

struct Offsets {
  Index x;
  Index y;
};

KOKKOS_FORCEINLINE_FUNCTION Offsets offsets_at(const LoopNest& nest, Index position) {
  Offsets at{0, 0};
  for (int level = 0; position > 0; ++level) {
    const Index beyond = position < nest.extent[level] ? 0 : position / nest.extent[level];
    const Index i = position - beyond * nest.extent[level];
    position = beyond;
    at.x += i * nest.x_stride[level];
    at.y += i * nest.y_stride[level];
  }
  return at;
}

}  // namespace pintuck::detail::team
