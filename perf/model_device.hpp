#pragma once

// A device with an H100's traits, whose work the CPU does. It counts what the CUDA device would
// launch, wait for, allocate and copy, and models how long the GPU would take.

#include <map>

#include "pintuck/core/device.hpp"

namespace pintuck::perf {

struct Trace {
  Index launches = 0;
  Index waits = 0;
  Index allocations = 0;
  Index large_allocations = 0;
  Index lanes = 0;  ///< the most threads of a pass of the lane coder
  double bytes_moved = 0;
  double seconds_inside = 0;  ///< that the CPU took in the GPU's place
  std::map<std::string, double> kernel_seconds;

  double in_kernels() const;
  /// Waits, allocations and transfers.
  double in_overheads() const;
};

/// Of all model devices, since it was last reset.
Trace& trace();

template <class T>
detail::DeviceHandle<T> make_model_device(const detail::host::Workers& threads);

}  // namespace pintuck::perf
