#pragma once

#include <Kokkos_Core.hpp>

namespace pintuck::detail {

/// What Tensor::owner points to for memory that a Device allocated. Its rows are the tensor's first
/// extent, so a factor can be handed out as a managed View.
template <class T, class MemorySpace>
using BufferView = Kokkos::View<T**, Kokkos::LayoutLeft, MemorySpace>;

}  // namespace pintuck::detail
