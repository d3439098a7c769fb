#pragma once

/// For code that runs in kernels and is also built by the host compiler alone, without Kokkos.
#if defined(__CUDACC__)
#define PINTUCK_HOST_DEVICE __host__ __device__
#elif defined(__HIP__)
#define PINTUCK_HOST_DEVICE __attribute__((host)) __attribute__((device))
#else
#define PINTUCK_HOST_DEVICE
#endif
