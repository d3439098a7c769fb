#pragma once

// Everything that differs between Kokkos 3.4 and the current API.

#include <Kokkos_Core.hpp>

namespace pintuck::detail {

template <class ExecutionSpace>
void fence(const ExecutionSpace& exec) {
#if KOKKOS_VERSION >= 30500
  exec.fence("pintuck::fence");
#else
  exec.fence();
#endif
}

template <class ExecutionSpace>
auto uninitialized_on([[maybe_unused]] const ExecutionSpace& exec, const std::string& label) {
#if KOKKOS_VERSION >= 30700
  return Kokkos::view_alloc(exec, Kokkos::WithoutInitializing, label);
#else
  return Kokkos::view_alloc(Kokkos::WithoutInitializing, label);
#endif
}

/// Calls `routine(exec)`, or `routine()` between fences where Kokkos Kernels takes no instance.
template <class ExecutionSpace, class Routine>
void call_kernels_on(const ExecutionSpace& exec, const Routine& routine) {
#if KOKKOS_VERSION >= 30700
  routine(exec);
#else
  fence(exec);
  routine();
  fence(ExecutionSpace());
#endif
}

/// Host memory that kernels in this memory space reach, and that copies need not wait for.
#if KOKKOS_VERSION >= 40000
using GpuPinnedSpace = Kokkos::SharedHostPinnedSpace;
#elif defined(KOKKOS_ENABLE_CUDA)
using GpuPinnedSpace = Kokkos::CudaHostPinnedSpace;
#elif defined(KOKKOS_ENABLE_HIP)
using GpuPinnedSpace = Kokkos::Experimental::HIPHostPinnedSpace;
#else
using GpuPinnedSpace = Kokkos::HostSpace;
#endif
template <class Memory>
using PinnedSpace =
    std::conditional_t<std::is_same_v<Memory, Kokkos::HostSpace>, Memory, GpuPinnedSpace>;

#if defined(KOKKOS_ENABLE_HIP) && KOKKOS_VERSION >= 40000
using Hip = Kokkos::HIP;
#elif defined(KOKKOS_ENABLE_HIP)
using Hip = Kokkos::Experimental::HIP;
#endif

/// Which GPU an instance runs on.
template <class ExecutionSpace>
int gpu_number(const ExecutionSpace& /*exec*/) {
  return 0;
}
#if defined(KOKKOS_ENABLE_CUDA)
inline int gpu_number(const Kokkos::Cuda& exec) { return exec.cuda_device(); }
#elif defined(KOKKOS_ENABLE_HIP)
inline int gpu_number(const Hip& exec) { return exec.hip_device(); }
#endif

template <class View>
inline constexpr int view_rank = static_cast<int>(View::traits::rank);

}  // namespace pintuck::detail
