#include "pintuck/source/importance.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/contract.hpp"

namespace pintuck::detail {

template <class T>
std::vector<double> leverages(Device<T>& device, const Tensor<T>& sample, const Basis<T>& basis) {
  std::vector<double> result(sample.columns(), 0);
  if (basis.vectors.absent()) return result;
  const HostMatrix right =
      device.to_host(matrix_product(device, sample.transposed(), basis.vectors));
  // A basis that leaves only rounding of its sample has nothing more to learn from it.
  const std::vector<double>& squares = basis.spectrum.squares;
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const double rounding =
      std::max(1e3 * epsilon * epsilon * squares[0], 1e-8 * squares[right.columns - 1]);
  if (count(squares) <= right.columns || squares[right.columns] <= rounding) return result;
  for (Index j = 0; j < right.columns; ++j) {
    const double weight = 1 / squares[j];
    for (Index i = 0; i < right.rows; ++i) result[i] += right(i, j) * right(i, j) * weight;
  }
  return result;
}

bool is_coherent(const std::vector<double>& leverages) {
  const double rank = std::accumulate(leverages.begin(), leverages.end(), 0.0);
  const double squares =
      std::inner_product(leverages.begin(), leverages.end(), leverages.begin(), 0.0);
  // squares / rank is the leverage of a typical deciding fiber; with no coherence it is rank /
  // fibers.
  return squares > rank * std::max(0.1, 1.7 * rank / count(leverages));
}

IndexChances::IndexChances(const Extents& shape, const std::vector<double>& interest)
    : shape_(shape) {
  auto first = interest.begin();
  for (const Index n : shape) {
    const double mean = std::accumulate(first, first + n, 0.0) / static_cast<double>(n);
    Extents& sums = cumulative_.emplace_back(1, 0);
    for (Index i = 0; i < n; ++i) {
      // Whole powers of two, so that rounding, which differs with threads and ranks, moves no draw.
      const double ratio = mean > 0 ? first[i] / mean : 0;
      sums.push_back(sums.back() + (Index{1} << std::ilogb(1.3 + 8 * ratio)));
    }
    first += n;
  }
}

Extents IndexChances::draw(int mode, Index fibers, RandomStream stream, Index first_counter) const {
  const int order = count(shape_);
  Extents columns(fibers, 0);
  for (Index f = 0; f < fibers; ++f) {
    for (int k = order - 1; k >= 0; --k) {
      if (k == mode) continue;
      const Extents& sums = cumulative_[k];
      const Index ticket = uniform_below(stream, (first_counter + f) * order + k, sums.back());
      columns[f] = columns[f] * shape_[k] +
                   (std::upper_bound(sums.begin(), sums.end(), ticket) - sums.begin() - 1);
    }
  }
  return columns;
}

double IndexChances::preference(int mode, Index column) const {
  double ratio = 1;
  for (int k = 0; k < count(shape_); ++k) {
    if (k == mode) continue;
    const Index i = std::exchange(column, column / shape_[k]) % shape_[k];
    const Extents& sums = cumulative_[k];
    ratio *=
        static_cast<double>((sums[i + 1] - sums[i]) * shape_[k]) / static_cast<double>(sums.back());
  }
  return ratio;
}

#define PINTUCK_INSTANTIATE(T) \
  template std::vector<double> leverages(Device<T>&, const Tensor<T>&, const Basis<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)

}  // namespace pintuck::detail
