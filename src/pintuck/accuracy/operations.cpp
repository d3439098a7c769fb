#include "pintuck/accuracy/operations.hpp"

#include "pintuck/core/rounding.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

template <class T>
double gain_of(Device<T>& device, const Tensor<T>& matrix) {
  // Beyond this side, the eigenvalues would cost more than the product itself.
  constexpr Index longest_short_side = 1024;
  constexpr double margin = 1 + 1e-9;
  const bool wide = matrix.rows() < matrix.columns();
  const Normalized<T> safe = normalized(device, wide ? matrix.transposed() : matrix);
  if (safe.tensor.columns() > longest_short_side)
    return safe_norm(device, matrix) * (1 + rounding_distance<T>({}));
  const HostMatrix gram = device.accurate_gram(device.clone("pintuck::scaled", safe.tensor));
  return margin * std::sqrt(lapack::largest_eigenvalue(gram)) / safe.scale;
}

template double gain_of(Device<float>&, const Tensor<float>&);
template double gain_of(Device<double>&, const Tensor<double>&);

}  // namespace pintuck::detail
