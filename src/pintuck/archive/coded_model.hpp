#pragma once

// A decomposition whose arrays are coded streams. All of this works on the host, in double.

#include <map>

#include "pintuck/htucker/model.hpp"

namespace pintuck::detail {

struct CodedArray {
  std::vector<std::byte> stream;
  /// The stream holds each slice along the last mode times its scale.
  std::vector<double> scales;
};

/// By their names in an archive.
using CodedArrays = std::map<std::string, CodedArray>;

/// Codes the arrays within a tolerance that counts from the data, and replaces the model by what
/// they decode to. Throws ToleranceNotMet if its own error leaves no room.
template <class T>
CodedArrays code_arrays(Device<T>& device, Model<T>& model, double tolerance);

/// Throws unless it has this shape.
Tensor<double> decoded_array(Device<double>& host, const CodedArray& coded, const Extents& shape);

/// A device for that work, with the threads that this one has on the host.
template <class T>
DeviceHandle<double> host_beside(Device<T>& device) {
  return make_cpu_device<double>(device.all_host_threads());
}

}  // namespace pintuck::detail
