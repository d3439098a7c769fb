#include <algorithm>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/htucker/algorithms.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/reduced_source.hpp"

namespace pintuck::detail {
namespace {

/// Short leaves first, since they are cheapest; then each inner node after its children. Level by
/// level is the published order. Depth first shrinks the tensor in fewer steps.
std::vector<int> leaves_to_root(const Tree& tree, const Extents& shape, bool with_leaves,
                                bool depth_first) {
  std::vector<int> order;
  for (int node = tree.size() - 1; node > 0; --node) {
    if (with_leaves || !tree.node(node).is_leaf()) order.push_back(node);
  }
  if (depth_first) return order;
  const auto key = [&](int node) {
    const Modes& modes = tree.node(node).modes;
    return std::pair(modes.size(), modes.size() == 1 ? shape[modes[0]] : 0);
  };
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return key(a) < key(b); });
  return order;
}

/// Fills in the nodes of `t` that are still absent. Returns the squared norm of the source.
template <class T>
double find_nodes_upward(Source<T>& source, HTuckerData<T>& t, const Extents& ranks,
                         std::optional<double> budget, Route route,
                         std::optional<Index> most_held = {}) {
  Device<T>& device = source.device();
  const Tree& tree = t.tree;
  // The modes of the reduced tensor that count through a node's basis: one once the node has been
  // applied, and those of its children while it keeps all their products.
  std::vector<Modes> holders(tree.size());
  for (int k = 0; k < tree.order(); ++k) holders[tree.leaf(k)] = {k};
  const auto below = [&](const Tree::Node& node) {
    return node.is_leaf() ? node.modes : concatenate(holders[node.left], holders[node.right]);
  };
  const bool over_a_core = !t.nodes[tree.leaf(0)].absent();
  const std::vector<int> order = leaves_to_root(tree, t.shape, !over_a_core, most_held.has_value());
  Reduction<T> reduction(source, most_held.value_or(source.traits().spare_entries));
  // It comes from the first basis, which sees the source itself and so checks its range.
  std::optional<double> squared_norm;
  double lost = 0;
  for (int step = 0; step < count(order); ++step) {
    const int node = order[step];
    const Modes modes = holders[node] = below(tree.node(node));
    Source<T>& current = reduction.current();
    const Index rows = current.rows(modes);
    RankChoice choice{std::min(ranks[node], rows), {}};
    // The last node is a child of the root: at its sibling's rank it loses nothing.
    const int lossy_steps = count(order) - 1 - step;
    if (budget) choice.most = std::min(choice.most, current.columns(modes));
    const double left = std::max(0.0, budget.value_or(0) - lost) / std::max(1 - lost, 1e-3);
    if (budget && lossy_steps > 0) choice.loss_fraction = left / lossy_steps;
    if (over_a_core) {
      choice.unresolved = usually_unresolved;
      // With a fraction to meet, a Gram matrix need not resolve the last vectors.
      if (budget && lossy_steps == 0 && choice.most < rows) choice.loss_fraction = left;
    }
    Tensor<T> vectors;
    if (choice.loss_fraction || choice.most < rows) {
      const ExactBasis<T> basis = exact_basis(current, modes, choice, route);
      if (!squared_norm) squared_norm = basis.squared_norm;
      if (basis.lost() > 0) lost += basis.lost() / *squared_norm;
      t.report.singular_values[node - 1] = basis.spectrum.singular_values();
      vectors = basis.vectors;
    }
    if (vectors.absent() || vectors.columns() == rows) {
      t.set_matrix(node, identity_matrix(device, rows, rows));
      continue;
    }
    reduction.reduce(modes, vectors);
    holders[node] = {modes[0]};
    t.set_matrix(node, vectors);
  }
  const Tree::Node& root = tree.node(0);
  t.nodes[0] =
      device.clone("pintuck::root", gathered(device, reduction.result()).permuted(below(root)))
          .reshaped({t.rank(root.left), t.rank(root.right), 1});
  if (!squared_norm) source.check_range(*(squared_norm = device.squared_norm(t.nodes[0])));
  return *squared_norm;
}

}  // namespace

template <class T>
HTuckerData<T> ltr(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> budget, Route route, std::optional<Index> most_held) {
  HTuckerData<T> t(source.shape(), tree);
  t.set_error(source.device(), find_nodes_upward(source, t, ranks, budget, route, most_held));
  broadcast(source, t);
  return t;
}

template <class T>
HTuckerData<T> over_core(Device<T>& device, const TuckerData<T>& t, const Tree& tree,
                         const Extents& ranks, std::optional<double> budget) {
  const Region<T> region(device, "pintuck::transfer");
  HTuckerData<T> result(t.shape, tree);
  for (int k = 0; k < tree.order(); ++k) {
    result.nodes[tree.leaf(k)] = explicit_factor(device, t, k);
    result.report.singular_values[tree.leaf(k) - 1] = t.report.singular_values[k];
  }
  SpreadSource<T> core(device, t.spread_core());
  find_nodes_upward(core.get(), result, ranks, budget, Route::automatic);
  result.set_error(device, t.error.squared_norm());
  result.report.repairs = t.report.repairs;
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template HTuckerData<T> ltr(Source<T>&, const Tree&, const Extents&, std::optional<double>,      \
                              Route, std::optional<Index>);                                        \
  template HTuckerData<T> over_core(Device<T>&, const TuckerData<T>&, const Tree&, const Extents&, \
                                    std::optional<double>);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
