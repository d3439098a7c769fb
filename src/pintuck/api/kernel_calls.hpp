#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck {
namespace kernels {

/// Whether a TTM takes its matrices as they are, or their transposes.
enum class Op { plain, transposed };

struct RangeOptions {
  Index oversample = 5;
  int power = 0;
  std::uint64_t seed = 0;
};

/// Frobenius norms, over the entries of the tensor that are not NaN.
struct Residual {
  double norm;      ///< of the tensor
  double distance;  ///< of the difference
  double max_error;
};

}  // namespace kernels

namespace detail {

Extents draw_columns(Index population, Index size, std::uint64_t seed, std::uint32_t stream);

/// What <pintuck/kernels.hpp> calls. Each checks its arguments, and returns when its work is done.
template <class T>
struct KernelCalls {
  using Tensors = std::vector<Tensor<T>>;
  DeviceHandle<T> device;

  void gather(const Tensor<T>& x, const Modes& modes, const Extents& columns,
              const Tensor<T>& fibers) const;
  void ttm(const Tensor<T>& x, int mode, const Tensor<T>& matrix, const Tensor<T>& y,
           kernels::Op op) const;
  double multi_ttm(const Tensor<T>& x, const Tensors& matrices, const Tensor<T>& y, kernels::Op op,
                   bool want_norm) const;
  void gram(const Tensor<T>& x, int mode, const Tensor<T>& result) const;
  std::vector<std::vector<double>> find_ranges(const Tensors& samples, const Tensors& bases,
                                               const kernels::RangeOptions& options) const;
  kernels::Residual residual(const Tensor<T>& x, const Tensor<T>& core,
                             const Tensors& factors) const;
};

}  // namespace detail
}  // namespace pintuck
