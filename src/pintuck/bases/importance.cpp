#include "pintuck/bases/importance.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/kernels/sample.hpp"

namespace pintuck::detail {

namespace {

/// `right` is the sample's transpose times the basis.
std::vector<double> squared_rows(const HostMatrix& right, const std::vector<double>& squares,
                                 double epsilon) {
  std::vector<double> result(right.rows, 0);
  // A basis that leaves next to nothing of its sample has nothing more to learn from it.
  const double negligible =
      std::max(1e3 * epsilon * epsilon * squares[0], 1e-8 * squares[right.columns - 1]);
  if (count(squares) <= right.columns || squares[right.columns] <= negligible) return result;
  for (Index j = 0; j < right.columns; ++j) {
    const double weight = 1 / squares[j];
    for (Index i = 0; i < right.rows; ++i) result[i] += right(i, j) * right(i, j) * weight;
  }
  return result;
}

}  // namespace

template <class T>
std::vector<std::vector<double>> leverages(Device<T>& device, const std::vector<Tensor<T>>& samples,
                                           const std::vector<Basis<T>>& bases) {
  std::vector<Product<T>> products;
  for (int i = 0; i < count(samples); ++i) {
    const Tensor<T>& basis = bases[i].vectors;
    if (basis.absent()) continue;
    products.push_back(
        {samples[i].transposed(), basis,
         device.allocate("pintuck::right_vectors", {samples[i].columns(), basis.columns()})});
  }
  device.multiply(products);
  std::vector<Tensor<T>> rights;
  rights.reserve(products.size());
  for (const Product<T>& p : products) rights.push_back(p.c);
  const std::vector<HostMatrix> on_host = device.all_to_host(rights);
  std::vector<std::vector<double>> result;
  result.reserve(samples.size());
  auto right = on_host.begin();
  for (int i = 0; i < count(samples); ++i) {
    result.push_back(bases[i].vectors.absent() ? std::vector<double>(samples[i].columns(), 0)
                                               : squared_rows(*right++, bases[i].spectrum.squares,
                                                              std::numeric_limits<T>::epsilon()));
  }
  return result;
}

bool is_coherent(double rank, double squares, double fibers) {
  // squares / rank is the leverage of a typical deciding fiber; with no coherence it is rank /
  // fibers.
  constexpr double harmless_leverage = 0.1;
  constexpr double scatter_by_chance = 1.7;
  return squares > rank * std::max(harmless_leverage, scatter_by_chance * rank / fibers);
}

IndexChances::IndexChances(const Extents& shape, const std::vector<double>& interest)
    : shape_(shape) {
  // Every index keeps some chance, away from the edge of a power of two.
  constexpr double least_weight = 1.3;
  constexpr double weight_of_the_mean = 8;
  auto first = interest.begin();
  for (const Index n : shape) {
    const double mean = std::accumulate(first, first + n, 0.0) / static_cast<double>(n);
    Extents& sums = cumulative_.emplace_back(1, 0);
    for (Index i = 0; i < n; ++i) {
      // Whole powers of two, so that rounding, which differs with threads and ranks, moves no draw.
      const double ratio = mean > 0 ? first[i] / mean : 0;
      sums.push_back(sums.back() +
                     (Index{1} << std::ilogb(least_weight + weight_of_the_mean * ratio)));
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

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template std::vector<std::vector<double>> leverages(Device<T>&, const std::vector<Tensor<T>>&, \
                                                      const std::vector<Basis<T>>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
