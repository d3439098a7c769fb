#include "pintuck/bases/exact_basis.hpp"

#include <cmath>

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/column_folder.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/linalg/range_finder.hpp"

namespace pintuck::detail {
namespace {

/// Leaves the triangular factor of all ranks on rank 0, by a binary tree.
void merge_over_ranks(Peers& peers, HostMatrix& factor) {
  const Index bytes = factor.rows * factor.columns * Index{sizeof(double)};
  for (int step = 1; step < peers.size(); step *= 2) {
    const int place = peers.rank() % (2 * step);
    if (place == step) {
      peers.exchange({{peers.rank() - step, factor.values.data(), bytes}}, {});
    } else if (place == 0 && peers.rank() + step < peers.size()) {
      HostMatrix other(factor.rows, factor.columns);
      peers.exchange({}, {{peers.rank() + step, other.values.data(), bytes}});
      factor = merge_factors(factor, other);
    } else {
      peers.exchange({}, {});
    }
  }
}

struct Folded {
  Spectrum spectrum;
  HostMatrix vectors;
  double squared_norm;
};

template <class T>
Folded fold(Source<T>& source, const Modes& modes, const RankChoice& choice, bool by_qr) {
  Peers& peers = source.peers();
  const Index n = source.rows(modes);
  ColumnFolder<T> folder(source.device(), n, by_qr);
  CompensatedSum norm;
  source.sweep(Box::whole(source.shape()), modes, [&](const Box& /*box*/, const Tensor<T>& block) {
    norm.add(source.device().squared_norm(block));
    if (norm.value() <= largest_safe_square<T>) folder.add(block, modes);
  });
  const double squared_norm = peers.total(norm.value());
  source.check_range(squared_norm);
  HostMatrix square = folder.finish();
  if (by_qr) {
    merge_over_ranks(peers, square);
  } else {
    peers.sum(square.values.data(), n * n);
  }
  lapack::Decomposition found{{}, HostMatrix(n, 0)};
  if (peers.rank() == 0) {
    found = by_qr ? lapack::left_singular_vectors(square.transposed())
                  : lapack::leading_eigenvectors(
                        std::move(square),
                        [&](const std::vector<double>& squares) { return choice.rank({squares}); });
  }

  peers.broadcast(found.squares);
  peers.broadcast(found.vectors.values);
  found.vectors.columns = static_cast<Index>(found.vectors.values.size()) / n;
  return {{std::move(found.squares)}, std::move(found.vectors), squared_norm};
}

template <class T>
Folded fold(Source<T>& source, const Modes& modes, const RankChoice& choice, Route route) {
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  if (route != Route::automatic) return fold(source, modes, choice, route == Route::qr);
  if (choice.loss_fraction)
    return fold(source, modes, choice, !gram_resolves(*choice.loss_fraction, epsilon));
  Folded by_gram = fold(source, modes, choice, false);
  if (by_gram.spectrum.resolved_by_gram(choice.most, epsilon)) return by_gram;
  return fold(source, modes, choice, true);
}

/// The left singular vectors of a tall unfolding from its right ones.
template <class T>
Tensor<T> left_vectors(Source<T>& source, const Modes& modes, const Folded& right, Index rank) {
  Device<T>& device = source.device();
  const int order = source.order();
  const Modes others = complement(modes, order);
  const std::vector<double>& squares = right.spectrum.squares;
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const Index spanned = std::min<Index>(rank, count(squares));
  std::vector<double> lengths(rank, 0);
  HostMatrix scaled = right.vectors.leading_columns(spanned);
  Index known = 0;
  for (; known < spanned && squares[known] > epsilon * epsilon * squares[0]; ++known) {
    lengths[known] = std::sqrt(squares[known]);
    for (Index i = 0; i < scaled.rows; ++i) scaled(i, known) /= lengths[known];
  }
  Tensor<T> left = device.allocate("pintuck::basis", {source.rows(modes), rank});
  const Tensor<T> weights = device.to_device("pintuck::right_vectors", scaled);
  const Tensor<T> found = left.slice(1, 0, spanned);
  const bool one_block = source.is_one_block();
  if (!one_block) device.fill(found, 0);
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    if (const auto matrix = block.as_matrix(modes, others); matrix && one_block) {
      // BLAS is slow on so tall a product.
      multi_ttm(device, *matrix, {{}, weights.transposed()}, found);
      return;
    }
    contract<T>(device, {block, all_modes(order)},
                {rows_in(weights, source.shape(), others, box), concatenate(others, {order})},
                {rows_in(found, source.shape(), modes, box), concatenate(modes, {order})},
                !one_block);
  });
  source.sum(found);
  if (known < rank) {
    // The data determines no more vectors; any others complete the basis.
    const Tensor<T> rest = left.slice(1, known, rank - known);
    device.gaussian(rest, {0, 0, basis_completion}, 0, rest.strides);
  }
  return left_singular_vectors(device, std::move(left), lengths);
}

}  // namespace

template <class T>
ExactBasis<T> exact_basis(Source<T>& source, const Modes& modes, const RankChoice& choice,
                          Route route) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::exact_basis");
  const bool tall = source.rows(modes) > source.columns(modes);
  Folded folded = fold(source, tall ? complement(modes, source.order()) : modes, choice, route);
  const Index rank = std::min(choice.rank(folded.spectrum), source.rows(modes));
  Tensor<T> vectors =
      tall ? left_vectors(source, modes, folded, rank)
           : device.to_device("pintuck::basis", folded.vectors.leading_columns(rank));
  device.fix_signs(vectors);
  if (tall) source.broadcast(vectors);
  return {{vectors, std::move(folded.spectrum)}, folded.squared_norm};
}

#define PINTUCK_INSTANTIATE(T) \
  template ExactBasis<T> exact_basis(Source<T>&, const Modes&, const RankChoice&, Route);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
