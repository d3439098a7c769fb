#include "pintuck/formats/in_memory.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/core/options.hpp"
#include "pintuck/core/staged.hpp"

namespace pintuck::detail {
namespace {

template <class T>
class MemoryDataset final : public Dataset {
 public:
  MemoryDataset(DeviceHandle<T> device, const Tensor<T>& tensor)
      : device_(std::move(device)), tensor_(tensor) {
    check_shape(tensor.extents);
    info_.shape = tensor.extents;
    info_.layout = tensor.layout();
    info_.type = ValueType::of({'f', sizeof(T)});
    info_.stored_bytes = tensor.size() * Index{sizeof(T)};
  }

  void read(const Box& box, double* out) override {
    const Tensor<T> panel = device_->reuse(buffer_, "pintuck::panel", box.extents, info_.layout);
    device_->copy(tensor_.block(box), panel);
    std::copy_n(Staged<T>(*device_, panel, Staged<T>::needed).data(), box.size(), out);
  }
  std::tuple<Tensor<float>, Tensor<double>> in_memory(bool on_the_host) override {
    std::tuple<Tensor<float>, Tensor<double>> either;
    device_->fence();
    if (device_->traits().host_memory == on_the_host) std::get<Tensor<T>>(either) = tensor_;
    return either;
  }

 private:
  DeviceHandle<T> device_;
  Tensor<T> tensor_;
  Tensor<T> buffer_;
};

template <class T>
class MemorySink final : public Sink {
 public:
  MemorySink(DeviceHandle<T> device, const Tensor<T>& tensor)
      : device_(std::move(device)), tensor_(tensor) {}

  void write(const Box& box, double* values) override {
    const auto overflows = [](double x) { return std::abs(x) > std::numeric_limits<T>::max(); };
    if (std::any_of(values, values + box.size(), overflows))
      fail("the archive holds a value that is too large for a float");
    const Tensor<T> panel =
        device_->reuse(buffer_, "pintuck::panel", box.extents, last_fastest(tensor_.order()));
    Staged<T> staged(*device_, panel, Staged<T>::overwritten);
    std::copy_n(values, box.size(), staged.data());
    staged.write_back();
    device_->copy(panel, tensor_.block(box));
  }
  bool holds_floats() const override { return std::is_same_v<T, float>; }
  std::tuple<Tensor<float>, Tensor<double>> in_memory(bool on_the_host) override {
    return MemoryDataset<T>(device_, tensor_).in_memory(on_the_host);
  }
  void close() override { device_->fence(); }

 private:
  DeviceHandle<T> device_;
  Tensor<T> tensor_;
  Tensor<T> buffer_;
};

}  // namespace

template <class T>
DatasetHandle dataset_in_memory(DeviceHandle<T> device, const Tensor<T>& tensor) {
  return std::make_unique<MemoryDataset<T>>(std::move(device), tensor);
}

template <class T>
std::unique_ptr<Sink> sink_in_memory(DeviceHandle<T> device, const Tensor<T>& tensor) {
  return std::make_unique<MemorySink<T>>(std::move(device), tensor);
}

#define PINTUCK_INSTANTIATE(T)                                                 \
  template DatasetHandle dataset_in_memory(DeviceHandle<T>, const Tensor<T>&); \
  template std::unique_ptr<Sink> sink_in_memory(DeviceHandle<T>, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
