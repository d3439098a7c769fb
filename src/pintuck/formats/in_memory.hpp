#pragma once

// A caller's tensor in the place of a file.

#include "pintuck/core/device.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/sink.hpp"

namespace pintuck::detail {

template <class T>
DatasetHandle dataset_in_memory(DeviceHandle<T> device, const Tensor<T>& tensor);

/// Takes panels with the last index fastest.
template <class T>
std::unique_ptr<Sink> sink_in_memory(DeviceHandle<T> device, const Tensor<T>& tensor);

}  // namespace pintuck::detail
