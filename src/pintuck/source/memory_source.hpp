#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// A strided tensor in device memory, read where it lies.
template <class T>
class MemorySource final : public Source<T> {
 public:
  MemorySource(Device<T>& device, const Tensor<T>& tensor)
      : Source<T>(device, {tensor.extents, tensor.layout(),
                           std::max<Index>(device.traits().slab_bytes / Index{sizeof(T)}, 1),
                           device.memory_limit() / Index{4 * sizeof(T)}, false}),
        tensor_(tensor) {}

  const Tensor<T>& tensor() const { return tensor_; }

  std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests) override {
    std::vector<Tensor<T>> matrices = this->allocate_samples(requests);
    this->gather_from(Box::whole(tensor_.extents), tensor_, requests, matrices);
    return matrices;
  }

 private:
  void visit_blocks(const Box& region, const Modes& /*whole*/,
                    const typename Source<T>::Visitor& visit) override {
    visit(region, tensor_.block(region));
  }

  Tensor<T> tensor_;
};

}  // namespace pintuck::detail
