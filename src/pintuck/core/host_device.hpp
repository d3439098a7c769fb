#pragma once

/// For code that runs in kernels and is also built by the host compiler alone, without Kokkos.
#ifdef __CUDACC__
#define PINTUCK_HOST_DEVICE __host__ __device__
#else
#define PINTUCK_HOST_DEVICE
#endif
