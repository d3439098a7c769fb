#include "pintuck/htucker/truncate.hpp"

#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/operations.hpp"
#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {
namespace {

/// Each node's singular vectors, in the coordinates of its basis. They go from the root down as
/// square roots of the reduced Gramians, which keeps full precision.
template <class T>
std::vector<Basis<T>> node_spectra(Device<T>& device, const HTuckerData<T>& t) {
  std::vector<Basis<T>> bases(t.tree.size());
  std::vector<Tensor<T>> roots(t.tree.size());
  for (int node = 0; node < t.tree.size(); ++node) {
    const Tree::Node& here = t.tree.node(node);
    if (here.is_leaf()) continue;
    MemorySource<T> weighted(device, ttm(device, t.nodes[node], 2, roots[node].transposed()));
    for (const int side : {0, 1}) {
      const int child = side == 0 ? here.left : here.right;
      const Index most = std::min(weighted.rows({side}), weighted.columns({side}));
      bases[child] = exact_basis(weighted, {side}, {most, {}}, Route::qr);
      HostMatrix root = device.to_host(bases[child].vectors);
      for (Index j = 0; j < root.columns; ++j) {
        const double length = std::sqrt(bases[child].spectrum.squares[j]);
        for (Index i = 0; i < root.rows; ++i) root(i, j) *= length;
      }
      roots[child] = device.to_device("pintuck::gramian_root", root);
    }
  }
  return bases;
}

/// Lowers, one at a time, the rank that loses least for each number saved.
template <class T>
Extents greedy_ranks(const HTuckerData<T>& t, const std::vector<Basis<T>>& bases, Extents ranks,
                     std::optional<double> allowed) {
  const Tree& tree = t.tree;
  double lost = 0;
  for (int node = 1; node < tree.size(); ++node) {
    ranks[node] = std::min(ranks[node], bases[node].vectors.columns());
    lost += bases[node].spectrum.tail(ranks[node]);
  }
  while (allowed) {
    int best = 0;
    double best_price = std::numeric_limits<double>::infinity();
    for (int node = 1; node < tree.size(); ++node) {
      const Tree::Node& here = tree.node(node);
      const Tree::Node& parent = tree.node(here.parent);
      const Index saved =
          (here.is_leaf() ? t.shape[here.modes[0]] : ranks[here.left] * ranks[here.right]) +
          ranks[here.parent] * ranks[parent.left + parent.right - node];
      const double loss = bases[node].spectrum.squares[ranks[node] - 1];
      const double price = loss / static_cast<double>(saved);
      if (ranks[node] == 1 || lost + loss > *allowed || price >= best_price) continue;
      best = node;
      best_price = price;
    }
    if (best == 0) break;
    lost += bases[best].spectrum.squares[--ranks[best]];
  }
  return ranks;
}

template <class T>
HTuckerData<T> cut_to(Device<T>& device, HTuckerData<T> t, const std::vector<Basis<T>>& bases,
                      const Extents& ranks) {
  for (int node = t.tree.size() - 1; node > 0; --node) {
    const Tensor<T> kept = bases[node].vectors.slice(1, 0, ranks[node]);
    t.set_matrix(node, matrix_product(device, t.matrix(node), kept));
    absorb_in_parent(device, t, node, kept.transposed());
  }
  return orthogonalized(device, std::move(t));
}

/// `room` is the squared distance from `t` that a tolerance allows, relative to its norm.
template <class T>
HTuckerData<T> cut_within(Device<T>& device, const HTuckerData<T>& t, const Extents& caps,
                          std::optional<double> room, double rounding) {
  const std::vector<Basis<T>> bases = node_spectra(device, t);
  const double squared_norm = t.error.squared_norm();
  // The nodes' losses overlap, so their sum overstates the error. Allow more while the true
  // distance stays within the budget.
  HTuckerData<T> result;
  Extents last;
  for (const double stretch : {1.0, 1.4, 2.0, 2.8, 4.0}) {
    const Extents ranks = greedy_ranks(
        t, bases, caps, room ? std::optional(stretch * *room * squared_norm) : std::nullopt);
    if (ranks == std::exchange(last, ranks)) continue;
    HTuckerData<T> cut = cut_to(device, t, bases, ranks);
    const double distance = norm(device, unchecked_sum(device, t, cut, -1));
    const double loss = squared_norm > 0 ? distance * distance / squared_norm : 0;
    if (stretch > 1 && loss > *room) break;
    result = std::move(cut);
    result.error = ErrorFigure::of_step(t.error.norm(), loss, rounding, false);
  }
  for (int node = 1; node < t.tree.size(); ++node)
    result.report.singular_values[node - 1] = bases[node].spectrum.singular_values();
  return result;
}

}  // namespace

template <class T>
HTuckerData<T> truncated(Device<T>& device, const HTuckerData<T>& t, const Target& target) {
  check_request(t.shape, target, {});
  const Extents caps = node_ranks(t.shape, t.tree, target);
  const double rounding = rounding_distance<T>(t.contraction_lengths());
  std::optional<double> room;
  if (target.tolerance) {
    // The cuts need not stay in the old bases' span, so they are no projection. The spectra that
    // choose them are rounded too.
    room = t.error.room_for(ErrorFigure::of_step(norm(device, t), 0, 2 * rounding, false),
                            *target.tolerance);
  }
  HTuckerData<T> result = at_safe_scale(device, t, [&](const HTuckerData<T>& scaled) {
    return cut_within(device, scaled, caps, room, rounding);
  });
  result.error = t.error.then(result.error);
  result.report.ranks_lowered = !target.tolerance && any_lowered(target.ranks, result.ranks());
  conclude(device, result, target, t.error.reported());
  return result;
}

template <class T>
HTuckerData<T> from_tucker(Device<T>& device, const TuckerData<T>& t, const Target& target,
                           const Tree& tree) {
  check_request(t.shape, target, {});
  const Tree used = tree_for(t.shape, tree);
  const double rounding = rounding_distance<T>(t.ranks());
  Target for_core = target;
  for_core.best_effort = true;
  if (target.tolerance) {
    // A measured error brings a little rounding of its own.
    const ErrorFigure step = ErrorFigure::of_step(safe_norm(device, t.core), 0, 2 * rounding, true);
    for_core.tolerance =
        std::clamp(std::sqrt(t.error.room_for(step, *target.tolerance)), 1e-30, 0.99);
  }
  Options options;
  options.method = Method::ltr;
  options.measure_error = true;
  MemorySource<T> core(device, t.core);
  HTuckerData<T> result = decompose_htucker(core, for_core, used, options);
  result.error = t.error.then(result.error.moved_by(rounding));
  for (int k = 0; k < used.order(); ++k) {
    Tensor<T>& leaf = result.nodes[used.leaf(k)];
    if (!t.factors[k].absent()) leaf = matrix_product(device, t.factors[k], leaf);
  }
  result.shape = t.shape;
  result.domain = t.domain;
  result.report.passes = t.report.passes;
  conclude(device, result, target, t.error.reported());
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                         \
  template HTuckerData<T> truncated(Device<T>&, const HTuckerData<T>&, const Target&); \
  template HTuckerData<T> from_tucker(Device<T>&, const TuckerData<T>&, const Target&, const Tree&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
