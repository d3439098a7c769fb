#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// The vectorised kernels on a CPU, with no call into Kokkos. Any thread may have one of its own.
template <class T>
class CpuDevice : public Device<T> {
 protected:
  using typename Device<T>::Buffer;
  using Matrices = std::vector<Tensor<T>>;

 public:
  /// Sums are split among `Device::workers`. The helpers only take tiles and items whose results do
  /// not depend on who computes them.
  CpuDevice(const DeviceTraits& traits, host::Workers helpers)
      : Device<T>(traits), helpers_(std::move(helpers)) {}

  void fence() override {}
  void push_region(const char* /*label*/) override {}
  void pop_region() override {}
  void upload(const T* from, const Tensor<T>& to) override;
  void start_download(const Tensor<T>& from, T* to) override;
  void fill(const Tensor<T>& x, T value) override;
  void combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) override;
  void weigh(const Tensor<T>& x, const std::vector<Tensor<T>>& vectors,
             const Tensor<T>& y) override;
  void convert(const Tensor<OtherScalar<T>>& from, const Tensor<T>& to) override;
  void add_squared_norms(const Tensor<T>& x, Index tensors, Index step,
                         const PendingSums& sums) override;
  std::vector<PendingSums> all_slice_norms(const Tensor<T>& x, const Modes& modes) override;
  Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) override;
  Scan scan(const Tensor<T>& x, const Extents& position_strides, NanIs nan) override;
  void copy_fibers(const FiberCopy<T>& copy) override;
  void gaussian(const Tensor<T>& x, RandomStream stream, Index first,
                const Extents& counter_strides) override;
  void run_stage(const Stage<T>& stage, const PendingSums& norm) override;
  void run(const CodingKernel<T>& kernel) override;
  void multiply(const std::vector<Product<T>>& products) override;
  double add_gram(const Tensor<T>& x, const Modes& modes, bool in_double,
                  HostMatrix& upper) override;
  HostMatrix accurate_gram(const Tensor<T>& a) override;
  void orthonormalize(const Matrices& matrices) override;
  void triangularize(const Matrices& matrices) override;
  Tensor<T> fix_signs(const Tensor<T>& matrix) override;

 protected:
  host::Workers helpers_;

 private:
  Buffer new_buffer(const char* label, Index rows, Index columns) override;
  bool shared_outside(const Buffer& /*buffer*/) const override { return false; }
};

}  // namespace pintuck::detail
