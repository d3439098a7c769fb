#pragma once

#include <map>
#include "pintuck/core/device.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/coding/kernel.hpp"

namespace pintuck::detail::codec {

/// For a kernel. Integers and bytes live in buffers of scalars too, but Device::copy may not move
/// them.
template <class As, class T>
As* address_as(const Tensor<T>& x) {
  return reinterpret_cast<As*>(RawAccess::address(x));
}
template <class T>
T* values_of(const Tensor<T>& x) {
  return RawAccess::address(x);
}
template <class T>
coding::Integer<T>* integers_of(const Tensor<T>& x) {
  return address_as<coding::Integer<T>>(x);
}

/// A device with buffers that are used again from step to step and from block to block. All its
/// tensors are dense, with the first index fastest.
template <class T>
class Workspace {
 public:
  explicit Workspace(Device<T>& device) : device_(device) {}

  Device<T>& device() const { return device_; }
  Tensor<T> take(const Extents& extents);
  Tensor<T> take_bytes(Index bytes) { return take({ceil_div(bytes, sizeof(T))}); }
  /// x itself if it is dense already.
  Tensor<T> dense(const Tensor<T>& x);
  void drop_idle_buffers();
  Tensor<T> upload(const void* from, Index bytes);
  void download(const Tensor<T>& from, Index bytes, void* to);
  coding::Fibering fibering(const Extents& extents, int mode) const;
  /// The orthonormal DCT-II, with a column for each frequency.
  Tensor<T> cosines(Index n);

  template <class Kernel>
  void run(const Kernel& kernel) {
    device_.run(CodingKernel<T>{kernel});
  }
  /// Runs a kernel, and returns what each of its items found.
  template <class Kernel>
  std::vector<typename Kernel::Partial> collect(Kernel kernel) {
    using Partial = typename Kernel::Partial;
    std::vector<Partial> partials(kernel.items());
    const Index bytes = kernel.items() * Index{sizeof(Partial)};
    const Tensor<T> buffer = take_bytes(bytes);
    kernel.partials = address_as<Partial>(buffer);
    run(kernel);
    download(buffer, bytes, partials.data());
    return partials;
  }

 private:
  Device<T>& device_;
  std::vector<Tensor<T>> pool_;
  std::map<Index, Tensor<T>> cosines_;
};

/// Both precisions, on one execution space instance.
class Workspaces {
 public:
  Workspaces(Device<float>& for_float, Device<double>& for_double)
      : float_(for_float), double_(for_double) {}

  template <class T>
  Workspace<T>& of() {
    if constexpr (std::is_same_v<T, float>) {
      return float_;
    } else {
      return double_;
    }
  }
  /// Both are dense.
  template <class From, class To>
  void convert(const Tensor<From>& from, const Tensor<To>& to) {
    of<To>().run(coding::Convert<From, To>{values_of(from), values_of(to), from.size()});
  }
  template <class To, class From>
  Tensor<To> as(const Tensor<From>& x) {
    if constexpr (std::is_same_v<From, To>) {
      return x;
    } else {
      if (x.absent()) return {};
      Tensor<To> converted = of<To>().take(x.extents);
      convert(of<From>().dense(x), converted);
      return converted;
    }
  }

 private:
  Workspace<float> float_;
  Workspace<double> double_;
};

}  // namespace pintuck::detail::codec
