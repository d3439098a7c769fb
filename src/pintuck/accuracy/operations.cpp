#include "pintuck/accuracy/operations.hpp"

#include "pintuck/core/rounding.hpp"
#include "pintuck/linalg/eigenvectors.hpp"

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
  HostMatrix gram(safe.tensor.columns(), safe.tensor.columns());
  if (device.add_gram(safe.tensor, {1}, true, gram) == 0) return 0;
  return margin * std::sqrt(leading_eigenvectors(gram, {1, {}}).spectrum.squares[0]) / safe.scale;
}

template double gain_of(Device<float>&, const Tensor<float>&);
template double gain_of(Device<double>&, const Tensor<double>&);

}  // namespace pintuck::detail
