#include "pintuck/linalg/orthonormalize.hpp"

#include <cmath>

#include "pintuck/core/error.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/cholesky_qr.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {
namespace {

/// Stathopoulos and Wu's SVQB: rotates to the eigenvectors of the Gram matrix and normalises, until
/// the columns are orthonormal. It is all products, so it runs at full speed on every backend, and
/// rotations and column scalings keep the range. Returns false if the rank is too low to converge.
template <class T>
bool orthonormalize_by_products(Device<T>& device, Tensor<T>& a) {
  const Index n = a.columns();
  Tensor<T> spare = device.allocate("pintuck::basis", a.extents);
  for (int round = 0; round < 5; ++round) {
    HostMatrix gram(n, n);
    device.add_gram(a, {1}, false, gram);
    std::vector<double> scales(n);
    for (Index j = 0; j < n; ++j) {
      constexpr double tiny = std::numeric_limits<T>::min() / std::numeric_limits<T>::epsilon();
      if (!(gram(j, j) > tiny && std::isfinite(gram(j, j)))) return false;
      scales[j] = 1 / std::sqrt(gram(j, j));
      for (Index i = 0; i <= j; ++i) gram(i, j) *= scales[i] * scales[j];
    }
    auto [squares, rotation, unused] = lapack::eigenvectors(std::move(gram));
    for (Index j = 0; j < n; ++j) {
      const double length =
          std::sqrt(std::max(squares[j], squares[0] * std::numeric_limits<T>::epsilon()));
      for (Index i = 0; i < n; ++i) rotation(i, j) *= scales[i] / length;
    }
    multi_ttm(device, a, {{}, device.to_device("pintuck::rotation", rotation.transposed())}, spare);
    std::swap(a, spare);
    if (squares[0] < 2 * squares[n - 1]) return true;
  }
  return false;
}

/// One Newton-Schulz step, (3 I - G) / 2, which squares a matrix's distance from orthonormality.
struct Correction {
  HostMatrix step;
  double defect = 0;  ///< the largest entry of G - I

  template <class T>
  Correction(Device<T>& device, const Tensor<T>& matrix)
      : step(HostMatrix::identity(matrix.columns())) {
    const HostMatrix gram = device.accurate_gram(matrix);
    for (Index j = 0; j < step.columns; ++j) {
      for (Index i = 0; i <= j; ++i) {
        const double excess = gram(i, j) - step(i, j);
        defect = std::max(defect, std::abs(excess));
        step(j, i) = step(i, j) -= excess / 2;
      }
    }
  }

  bool is_enough(double epsilon) const {
    return defect * defect * static_cast<double>(step.columns) <= epsilon;
  }
  template <class T>
  void apply(Device<T>& device, Tensor<T>& matrix) const {
    const Tensor<T> corrected = device.allocate("pintuck::basis", matrix.extents);
    multi_ttm(device, matrix, {{}, device.to_device("pintuck::rotation", step)}, corrected);
    matrix = corrected;
  }
};

/// Makes a nearly orthonormal matrix orthonormal to rounding. Returns false if it is too far off.
template <class T>
bool polish(Device<T>& device, Tensor<T>& matrix) {
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const Correction correction(device, matrix);
  if (correction.defect <= 3 * epsilon) return true;
  // Two steps cost far less than the SVD that would be the other way.
  if (!correction.is_enough(std::sqrt(epsilon))) return false;
  correction.apply(device, matrix);
  return correction.is_enough(epsilon) || polish(device, matrix);
}

template <class T>
void orthonormalize_on_teams(Device<T>& device, std::vector<Tensor<T>>& matrices) {
  // Up to this many rows times columns squared, one team's Householder steps beat two waits.
  constexpr Index small = 1 << 12;
  std::vector<Tensor<T>> batch;
  std::vector<Tensor<double>> large;
  Modes places;
  for (int i = 0; i < count(matrices); ++i) {
    if (saturating_product({matrices[i].size(), matrices[i].columns()}) <= small) {
      batch.push_back(matrices[i]);
    } else {
      large.push_back(converted(device.in_double(), "pintuck::basis", matrices[i]));
      places.push_back(i);
    }
  }
  if (!batch.empty()) device.orthonormalize(batch);
  if (!large.empty()) orthonormalize_by_cholesky(device.in_double(), large);
  for (int j = 0; j < count(large); ++j) {
    if constexpr (std::is_same_v<T, double>) {
      matrices[places[j]] = large[j];
    } else {
      device.convert(large[j], matrices[places[j]]);
    }
  }
}

}  // namespace

template <class T>
void orthonormalize(Device<T>& device, std::vector<Tensor<T>>& matrices) {
  if (device.traits().team_kernels) return orthonormalize_on_teams(device, matrices);
  std::vector<Tensor<T>> batch;
  for (Tensor<T>& a : matrices) {
    // From here on, threaded products beat one thread's Householder steps.
    const bool very_tall = a.rows() >= 4096 && a.rows() >= 16 * a.columns();
    if (!very_tall || !orthonormalize_by_products(device, a)) batch.push_back(a);
  }
  if (!batch.empty()) device.orthonormalize(batch);
}

template <class T>
void polish_if_long(Device<T>& device, Tensor<T>& basis) {
  if (basis.absent() || basis.rows() <= longest_run) return;
  // Enough to square a defect of a half down to nothing.
  constexpr int most_steps = 8;
  for (int step = 0; step < most_steps; ++step) {
    const Correction correction(device, basis);
    correction.apply(device, basis);
    if (correction.is_enough(std::numeric_limits<T>::epsilon())) return;
  }
  fail("a basis of shape ", shape_text(basis.extents), " could not be made orthonormal");
}

template <class T>
ThinQr<T> thin_qr(Device<T>& device, const Tensor<T>& matrix) {
  if (matrix.rows() <= matrix.columns()) {
    return {identity_matrix(device, matrix.rows(), matrix.rows()), matrix};
  }
  Tensor<T> q = orthonormalized(device, device.clone("pintuck::basis", matrix));
  polish_if_long(device, q);
  return {q, matrix_product(device, q.transposed(), matrix)};
}

template <class T>
Tensor<T> left_singular_vectors(Device<T>& device, Tensor<T> matrix,
                                const std::vector<double>& lengths) {
  if (polish(device, matrix)) return matrix;
  const Index n = matrix.columns();
  ThinQr<T> qr = thin_qr(device, matrix);
  HostMatrix small = device.to_host(qr.r);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) small(i, j) *= lengths[j];
  }
  const HostMatrix rotation = lapack::left_singular_vectors(std::move(small)).vectors;
  multi_ttm(device, qr.q, {{}, device.to_device("pintuck::rotation", rotation.transposed())},
            matrix);
  qr = {};
  polish(device, matrix);
  return matrix;
}

template <class T>
Tensor<T> nearest_orthonormal(Device<T>& device, const Tensor<T>& matrix) {
  const lapack::Decomposition svd = lapack::left_singular_vectors(device.to_host(matrix));
  return matrix_product(device, device.to_device("pintuck::basis", svd.vectors),
                        device.to_device("pintuck::rotation", svd.right_transposed));
}

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template Tensor<T> nearest_orthonormal(Device<T>&, const Tensor<T>&);                        \
  template Tensor<T> left_singular_vectors(Device<T>&, Tensor<T>, const std::vector<double>&); \
  template void polish_if_long(Device<T>&, Tensor<T>&);                                        \
  template void orthonormalize(Device<T>&, std::vector<Tensor<T>>&);                           \
  template ThinQr<T> thin_qr(Device<T>&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
