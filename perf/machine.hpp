#pragma once

// The limits of the machine, measured, and what the process takes of it.

#include <functional>

#include "workloads.hpp"

namespace pintuck::perf {

template <class T>
double fenced_seconds(Device<T>& device, const std::function<void()>& work);

/// The time to read a dense tensor once, by the faster of two vectorised loops on all threads.
template <class T>
double read_pass(Device<T>& device, const Tensor<T>& x);

/// The time to overwrite it, by the faster of plain stores and memset.
template <class T>
double write_pass(Device<T>& device, const Tensor<T>& x);

/// The side of a product that reaches the machine's rate.
inline Index gemm_size(const detail::DeviceTraits& traits) {
  return traits.host_memory ? 1200 : 4096;
}

/// Flops a second in a large square product, at best.
template <class T>
double gemm_rate(Device<T>& device, Index size);

/// Returns freed memory to the system and starts a new high-water mark. Linux only.
void reset_peak_resident_bytes();
double peak_resident_bytes();

}  // namespace pintuck::perf
