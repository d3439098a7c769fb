#pragma once

#include <map>
#include "pintuck/core/device.hpp"
#include "pintuck/core/options.hpp"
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

/// What the coder asks of a device. All its tensors are dense, with the first index fastest.
template <class T>
class Workspace {
 public:
  explicit Workspace(Device<T>& device, Index memory = std::numeric_limits<Index>::max(),
                     Device<double>* for_regions = nullptr)
      : device_(device), memory_(memory), for_regions_(for_regions) {}

  Device<T>& device() const { return device_; }
  /// The limit that the user has given. Choices follow it, and never the memory that is free.
  Index memory() const { return memory_; }
  /// Null on a thread that takes whole blocks, since Kokkos Tools keep one stack of regions.
  Device<double>* for_regions() const { return for_regions_; }
  Tensor<T> take(const Extents& extents) {
    return device_.allocate("pintuck::coding_buffer", extents);
  }
  Tensor<T> take_bytes(Index bytes) { return take({ceil_div(bytes, sizeof(T))}); }
  /// x itself if it is dense already.
  Tensor<T> dense(const Tensor<T>& x);
  /// With `spare` bytes of room behind them.
  Tensor<T> upload(const void* from, Index bytes, Index spare = 0);
  void download(const Tensor<T>& from, Index bytes, void* to);
  /// Beside a team device, the host's threads take the serial stages. Null on a host.
  Workspace* host();
  /// A copy in the memory of `host()`, with the same strides, by one transfer.
  Tensor<T> on_the_host(const Tensor<T>& x);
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
  Index memory_;
  Device<double>* for_regions_;
  std::map<Index, Tensor<T>> cosines_;
  DeviceHandle<T> host_device_;
  std::unique_ptr<Workspace> host_;
};

/// A stage of the coder, as a region of Kokkos Tools.
class Phase {
 public:
  template <class T>
  Phase(const Workspace<T>& work, const char* label) : device_(work.for_regions()) {
    if (device_ != nullptr) device_->push_region(label);
  }
  Phase(const Phase&) = delete;
  Phase& operator=(const Phase&) = delete;
  ~Phase() {
    if (device_ != nullptr) device_->pop_region();
  }

 private:
  Device<double>* device_;
};

/// Both precisions, on one execution space instance.
class Workspaces {
 public:
  Workspaces(Device<float>& for_float, Device<double>& for_double,
             Index memory = std::numeric_limits<Index>::max(),
             Device<double>* for_regions = nullptr)
      : float_(for_float, memory, for_regions), double_(for_double, memory, for_regions) {}

  template <class T>
  Workspace<T>& of() {
    if constexpr (std::is_same_v<T, float>) {
      return float_;
    } else {
      return double_;
    }
  }
  template <class T>
  Workspace<T>& of_tensor(const Tensor<T>& /*x*/) {
    return of<T>();
  }
  /// Under a limit, the other precision gives its idle buffers back.
  template <class T>
  void make_room() {
    auto& other = of<std::conditional_t<std::is_same_v<T, float>, double, float>>().device();
    if (other.held_bytes() > other.memory_limit() / 8) other.release_buffers();
  }
  /// Both are dense.
  template <class From, class To>
  void convert(const Tensor<From>& from, const Tensor<To>& to) {
    of<To>().device().convert(from.reshaped({from.size()}), to.reshaped({from.size()}));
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
