// The only file that instantiates Kokkos kernels.

#include "pintuck/backend/host_device.hpp"

namespace pintuck::detail {

template <class T, class ExecutionSpace>
DeviceHandle<T> make_device(const ExecutionSpace& exec, const Tuning& tuning) {
  constexpr bool on_host = team::on_host<ExecutionSpace>;
  DeviceTraits traits =
      on_host ? host::traits<T>(exec.concurrency()) : DeviceTraits::of_a_gpu(exec.concurrency());
  if (on_host) traits.team_size = 1;
  traits.has_eigensolver = VendorAlgebra<ExecutionSpace>::has_eigensolver;
  if (tuning.team_size > 0) traits.team_size = std::min(tuning.team_size, exec.concurrency());
  if (on_host && tuning.team_kernels) {
    traits.team_kernels = true;
    traits.lanes = 1;
    // With its padding, this fits the 32 KB of the first level of scratch memory.
    traits.tile_bytes = Index{26} << 10;
  }
  if (tuning.tile_bytes > 0) traits.tile_bytes = std::min(traits.tile_bytes, tuning.tile_bytes);
  if (tuning.slab_bytes > 0) traits.slab_bytes = tuning.slab_bytes;
  if constexpr (on_host) {
    if (!traits.team_kernels) return std::make_shared<HostDevice<T, ExecutionSpace>>(exec, traits);
  }
  return std::make_shared<TeamDevice<T, ExecutionSpace>>(exec, traits);
}

#define PINTUCK_INSTANTIATE(Exec)                                       \
  template DeviceHandle<float> make_device(const Exec&, const Tuning&); \
  template DeviceHandle<double> make_device(const Exec&, const Tuning&);

#ifdef KOKKOS_ENABLE_SERIAL
PINTUCK_INSTANTIATE(Kokkos::Serial)
#endif
#ifdef KOKKOS_ENABLE_OPENMP
PINTUCK_INSTANTIATE(Kokkos::OpenMP)
#endif
#ifdef KOKKOS_ENABLE_THREADS
PINTUCK_INSTANTIATE(Kokkos::Threads)
#endif
#ifdef KOKKOS_ENABLE_HIP
PINTUCK_INSTANTIATE(Hip)
#endif
#ifdef KOKKOS_ENABLE_CUDA
PINTUCK_INSTANTIATE(Kokkos::Cuda)
#endif

template <class T>
DeviceHandle<T> make_default_device(const Tuning& tuning) {
  return make_device<T>(Kokkos::DefaultExecutionSpace(), tuning);
}

template DeviceHandle<float> make_default_device(const Tuning&);
template DeviceHandle<double> make_default_device(const Tuning&);

}  // namespace pintuck::detail
