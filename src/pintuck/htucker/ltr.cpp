#include <algorithm>

#include "pintuck/htucker/algorithms.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/exact_basis.hpp"
#include "pintuck/source/reduced_source.hpp"

namespace pintuck::detail {
namespace {

/// Short leaves first, since they are cheapest; then each inner node after its children.
std::vector<int> leaves_to_root(const Tree& tree, const Extents& shape, bool with_leaves) {
  std::vector<int> order;
  for (int node = tree.size() - 1; node > 0; --node) {
    if (with_leaves || !tree.node(node).is_leaf()) order.push_back(node);
  }
  const auto key = [&](int node) {
    const Modes& modes = tree.node(node).modes;
    return std::pair(modes.size(), modes.size() == 1 ? shape[modes[0]] : 0);
  };
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return key(a) < key(b); });
  return order;
}

/// Fills in the nodes of `t` that are still absent. A node's rank lives in the first of its modes
/// in the reduced tensor. Returns the squared norm of the source.
template <class T>
double climb(Source<T>& source, HTuckerData<T>& t, const Extents& ranks,
             std::optional<double> budget, Route route) {
  Device<T>& device = source.device();
  const Tree& tree = t.tree;
  const auto holder = [&](int node) { return tree.node(node).modes[0]; };
  const std::vector<int> order = leaves_to_root(tree, t.shape, t.nodes[tree.leaf(0)].absent());
  Reduction<T> reduction(source);
  std::optional<double> squared_norm;
  double lost = 0;
  for (int step = 0; step < count(order); ++step) {
    const int node = order[step];
    const Tree::Node& here = tree.node(node);
    const Modes modes = here.is_leaf() ? here.modes : Modes{holder(here.left), holder(here.right)};
    Source<T>& current = reduction.current();
    const Index rows = current.rows(modes);
    RankChoice choice{std::min(ranks[node], rows), {}};
    // The last node is a child of the root: at its sibling's rank it loses nothing.
    const int lossy_steps = count(order) - 1 - step;
    if (budget) choice.most = std::min(choice.most, current.columns(modes));
    if (budget && lossy_steps > 0) {
      choice.share = std::max(0.0, *budget - lost) / std::max(1 - lost, 1e-3) / lossy_steps;
    }
    Tensor<T> vectors;
    if (choice.share || choice.most < rows) {
      const ExactBasis<T> basis = exact_basis(current, modes, choice, route);
      if (!squared_norm) squared_norm = basis.squared_norm;
      if (basis.lost() > 0) lost += basis.lost() / *squared_norm;
      t.report.singular_values[node - 1] = basis.spectrum.singular_values();
      vectors = basis.vectors;
    }
    if (vectors.absent() || vectors.columns() == rows)
      vectors = identity_matrix(device, rows, rows);
    if (!here.is_leaf() || vectors.columns() < rows) reduction.reduce(modes, vectors);
    t.set_matrix(node, vectors);
  }
  const Tree::Node& root = tree.node(0);
  const Tensor<T> matrix = reduction.result().permuted({holder(root.left), holder(root.right)});
  t.nodes[0] = device.clone("pintuck::root", matrix).reshaped({matrix.rows(), matrix.columns(), 1});
  if (!squared_norm) source.vet(*(squared_norm = device.squared_norm(matrix)));
  return *squared_norm;
}

}  // namespace

template <class T>
HTuckerData<T> ltr(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> budget, Route route) {
  HTuckerData<T> t(source.shape(), tree);
  t.fit_to(source.device(), climb(source, t, ranks, budget, route));
  share(source, t);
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
  MemorySource<T> core(device, t.core);
  climb(core, result, ranks, budget, Route::automatic);
  result.fit_to(device, t.squared_norm());
  result.report.repairs = t.report.repairs;
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template HTuckerData<T> ltr(Source<T>&, const Tree&, const Extents&, std::optional<double>,      \
                              Route);                                                              \
  template HTuckerData<T> over_core(Device<T>&, const TuckerData<T>&, const Tree&, const Extents&, \
                                    std::optional<double>);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
