// The only file that instantiates Kokkos kernels.

#include "pintuck/backend/kokkos_device.hpp"

namespace pintuck::detail {

#define PINTUCK_INSTANTIATE(Exec)                                       \
  template DeviceHandle<float> make_device(const Exec&, const Tuning&); \
  template DeviceHandle<double> make_device(const Exec&, const Tuning&);

#ifdef KOKKOS_ENABLE_SERIAL
PINTUCK_INSTANTIATE(Kokkos::Serial)
#endif
#ifdef KOKKOS_ENABLE_OPENMP
PINTUCK_INSTANTIATE(Kokkos::OpenMP)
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
