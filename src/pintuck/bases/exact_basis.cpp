#include "pintuck/bases/exact_basis.hpp"

#include <cmath>

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/column_folder.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/gram.hpp"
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

/// The shorter side of an unfolding, folded into a square matrix.
struct Folded : Eigenvectors {
  Modes modes;
  RankChoice choice;
  bool tall = false;
  bool by_qr = false;
  bool in_double = false;
  HostMatrix square;
  Tensor<double> on_device;  ///< in the place of `square`, for the device's own solver
  double squared_norm = 0;
};

template <class T>
void fold(Source<T>& source, Folded& folded) {
  Device<T>& device = source.device();
  Peers& peers = source.peers();
  const Modes& modes = folded.modes;
  const Index n = source.rows(modes);
  std::optional<ColumnFolder<T>> folder;
  if (folded.by_qr) folder.emplace(device, n);
  folded.square = folded.by_qr ? HostMatrix() : HostMatrix(n, n);
  CompensatedSum norm;
  source.sweep(Box::whole(source.shape()), modes, [&](const Box& /*box*/, const Tensor<T>& block) {
    norm.add(folder ? device.squared_norm(block)
                    : device.add_gram(block, modes, folded.in_double, folded.square));
    if (folder && norm.value() <= largest_safe_square<T>) folder->add(block, modes);
  });
  folded.squared_norm = peers.total(norm.value());
  source.check_range(folded.squared_norm);
  if (!folder) return peers.sum(folded.square.values.data(), n * n);
  folded.square = folder->finish();
  merge_over_ranks(peers, folded.square);
}

/// The Gram matrices stay on a team device until all are summed, and share one wait.
template <class T>
void fold_on_device(Source<T>& source, const std::vector<Folded*>& all) {
  Device<T>& device = source.device();
  const PendingSums norm;
  std::vector<Tensor<double>> sums(all.size());
  for (int i = 0; i < count(all); ++i) {
    const Modes& modes = all[i]->modes;
    source.sweep(Box::whole(source.shape()), modes,
                 [&](const Box& /*box*/, const Tensor<T>& block) {
                   if (i == 0) device.add_squared_norm(block, norm);
                   add_gram_on_device(device, block, modes, sums[i]);
                 });
    if (sums[i].absent())
      sums[i] = device.in_double().zeros("pintuck::gram", Extents(2, source.rows(modes)));
  }
  Peers& peers = source.peers();
  const auto stays = [&](const Tensor<double>& sum) {
    return suits_its_eigensolver(device.traits(), sum.rows());
  };
  std::vector<Tensor<double>> wanted;
  std::copy_if(sums.begin(), sums.end(), std::back_inserter(wanted),
               [&](const Tensor<double>& sum) { return peers.size() > 1 || !stays(sum); });
  std::vector<HostMatrix> squares = device.in_double().all_to_host(wanted);
  const double squared_norm = peers.total(norm[0].value());
  source.check_range(squared_norm);
  auto square = squares.begin();
  for (int i = 0; i < count(all); ++i) {
    all[i]->squared_norm = squared_norm;
    if (stays(sums[i])) all[i]->on_device = sums[i];
    if (stays(sums[i]) && peers.size() == 1) continue;
    peers.sum(square->values.data(), sums[i].size());
    if (stays(sums[i])) device.in_double().upload(square->values.data(), sums[i]);
    all[i]->square = std::move(*square++);
  }
}

template <class T>
void fold_and_solve(Source<T>& source, const std::vector<Folded*>& all) {
  Peers& peers = source.peers();
  std::vector<Folded*> on_device;
  Extents rows;
  for (Folded* folded : all) {
    rows.push_back(source.rows(folded->modes));
    if (source.device().traits().team_kernels && !folded->by_qr) {
      on_device.push_back(folded);
    } else {
      fold(source, *folded);
    }
  }
  if (!on_device.empty()) fold_on_device(source, on_device);
  const auto owner = [&](int i) { return all[i]->by_qr ? 0 : i % peers.size(); };
  Modes on_the_host;
  for (int i = 0; i < count(all); ++i) {
    const Tensor<double> gram = std::exchange(all[i]->on_device, {});
    if (gram.absent()) {
      on_the_host.push_back(i);
    } else if (owner(i) == peers.rank()) {
      static_cast<Eigenvectors&>(*all[i]) = leading_eigenvectors(
          source.device().in_double(), gram, all[i]->squared_norm, all[i]->choice);
    }
  }
  solve_side_by_side(source.device().workers(), select(rows, on_the_host),
                     [&](int job, const host::Workers& workers) {
                       const int i = on_the_host[job];
                       if (owner(i) != peers.rank()) return;
                       Eigenvectors& found = *all[i];
                       if (all[i]->by_qr) {
                         lapack::Decomposition svd =
                             lapack::left_singular_vectors(all[i]->square.transposed());
                         found = {{std::move(svd.squares)}, std::move(svd.vectors)};
                       } else {
                         found = leading_eigenvectors(all[i]->square, all[i]->choice, workers);
                       }
                     });
  std::vector<Parcel> parcels(all.size());
  Modes owners;
  for (int i = 0; i < count(all); ++i) {
    all[i]->square = {};
    owners.push_back(owner(i));
    if (owner(i) != peers.rank() || peers.size() == 1) continue;
    parcels[i].put(all[i]->spectrum.squares);
    parcels[i].put(all[i]->spectrum.beyond);
    parcels[i].put(all[i]->vectors.values);
  }
  peers.share(parcels, owners);
  for (int i = 0; i < count(all); ++i) {
    HostMatrix& vectors = all[i]->vectors;
    if (owner(i) != peers.rank()) {
      parcels[i].take(all[i]->spectrum.squares);
      parcels[i].take(all[i]->spectrum.beyond);
      parcels[i].take(vectors.values);
    }
    vectors.rows = rows[i];
    vectors.columns = static_cast<Index>(vectors.values.size()) / vectors.rows;
  }
}

/// By the Gram matrix wherever that is accurate enough. Summing floats in double costs far less
/// than QR does, and a team device always does it.
template <class T>
std::vector<Folded> fold_all(Source<T>& source, const std::vector<BasisRequest>& requests,
                             Route route) {
  constexpr double of_a_double = std::numeric_limits<double>::epsilon();
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const bool always_widens = source.device().traits().team_kernels && sizeof(T) < sizeof(double);
  std::vector<Folded> all(requests.size());
  std::vector<Folded*> open;
  for (int i = 0; i < count(all); ++i) {
    const auto& [modes, choice] = requests[i];
    Folded& folded = all[i];
    folded.choice = choice;
    folded.tall = source.rows(modes) > source.columns(modes);
    folded.modes = folded.tall ? complement(modes, source.order()) : modes;
    folded.by_qr = route == Route::qr;
    if (route == Route::automatic && !gram_resolves(choice.loss_fraction.value_or(1), epsilon)) {
      folded.in_double = gram_resolves(*choice.loss_fraction, of_a_double);
      folded.by_qr = !folded.in_double;
    }
    open.push_back(&folded);
  }
  fold_and_solve(source, std::exchange(open, {}));
  for (Folded& folded : all) {
    // A Gram matrix in double resolves all that floats hold.
    if (route != Route::automatic || folded.choice.loss_fraction || always_widens ||
        folded.spectrum.resolved_by_gram(folded.choice.most, epsilon))
      continue;
    folded.by_qr = true;
    open.push_back(&folded);
  }
  fold_and_solve(source, open);
  return all;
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
std::vector<ExactBasis<T>> exact_bases(Source<T>& source, const std::vector<BasisRequest>& requests,
                                       Route route) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::exact_basis");
  std::vector<ExactBasis<T>> bases;
  for (Folded& folded : fold_all(source, requests, route)) {
    const Modes& modes = requests[bases.size()].modes;
    const Index rank = std::min(folded.choice.rank(folded.spectrum), source.rows(modes));
    Tensor<T> vectors =
        folded.tall ? left_vectors(source, modes, folded, rank)
                    : device.to_device("pintuck::basis", folded.vectors.leading_columns(rank));
    device.fix_signs(vectors);
    if (folded.tall) source.broadcast(vectors);
    bases.push_back({{vectors, std::move(folded.spectrum)}, folded.squared_norm});
  }
  return bases;
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template std::vector<ExactBasis<T>> exact_bases(Source<T>&, const std::vector<BasisRequest>&, \
                                                  Route);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
