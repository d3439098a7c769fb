#pragma once

#include <Kokkos_Core.hpp>
#include <stdexcept>
#include <string>

namespace pintuck::runtime {

/// For pintuck's own programs: no warnings on the console, and 0 threads means the default.
inline void initialize_kokkos_quietly(int threads) {
#ifdef KOKKOS_ENABLE_CUDA
  // Kokkos' own message is a line of its source, and later versions abort.
  int gpus = 0;
  if (const cudaError_t status = cudaGetDeviceCount(&gpus); status != cudaSuccess)
    throw std::runtime_error(std::string("this build is for CUDA, and finds no GPU to use: ") +
                             cudaGetErrorString(status));
#endif
#if KOKKOS_VERSION >= 30700
  Kokkos::InitializationSettings settings;
  settings.set_disable_warnings(true);
  if (threads > 0) settings.set_num_threads(threads);
#else
  Kokkos::InitArguments settings;
  settings.disable_warnings = true;
  if (threads > 0) settings.num_threads = threads;
#endif
  Kokkos::initialize(settings);
}

}  // namespace pintuck::runtime
