#pragma once

#include "pintuck/core/device.hpp"
#include "pintuck/core/raw_access.hpp"

namespace pintuck::detail {

/// The storage of a dense tensor as host memory: itself on a host backend, else a copy.
template <class T>
class Staged {
 public:
  enum Contents { needed, overwritten };

  /// `direct` is for a reader that takes device addresses, such as GPU-aware MPI.
  Staged(Device<T>& device, const Tensor<T>& tensor, Contents contents, bool direct = false)
      : device_(&device), tensor_(tensor), direct_(direct || device.traits().host_memory) {
    device.fence();
    if (direct_) return;
    copy_.resize(tensor.size());
    if (contents == needed) device.download(tensor, copy_.data());
  }

  T* data() { return direct_ ? RawAccess::address(tensor_) : copy_.data(); }
  Index bytes() const { return tensor_.size() * Index{sizeof(T)}; }
  void write_back() {
    if (!direct_) device_->upload(copy_.data(), tensor_);
  }

 private:
  Device<T>* device_;
  Tensor<T> tensor_;
  bool direct_;
  std::vector<T> copy_;
};

}  // namespace pintuck::detail
