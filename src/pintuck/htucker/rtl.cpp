#include <algorithm>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/bases/sampled_bases.hpp"
#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/htucker/algorithms.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"

namespace pintuck::detail {
namespace {

/// The root's matrix, from one pass in which each rank contracts its own blocks.
template <class T>
double project_root(Source<T>& source, HTuckerData<T>& t) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::project");
  const Tree::Node& root = t.tree.node(0);
  const auto modes = [&](int node) { return t.tree.node(node).modes; };
  const bool left_first = source.rows(modes(root.left)) >= source.rows(modes(root.right));
  const int first = left_first ? root.left : root.right;
  const int second = left_first ? root.right : root.left;
  const Tensor<T> matrix = device.zeros("pintuck::root", {t.rank(root.left), t.rank(root.right)});
  CompensatedSum norm;
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    const auto frame = [&](int node) {
      return Labelled<T>{t.frame(device, node, box), concatenate(modes(node), {-node})};
    };
    Labelled<T> half{{}, concatenate(modes(second), {-first})};
    half.tensor = contract<T>(device, {block, all_modes(block.order())}, frame(first), half.labels);
    contract<T>(device, half, frame(second), {matrix, {-root.left, -root.right}}, true);
    norm.add(device.squared_norm(block));
  });
  const double squared_norm = source.peers().total(norm.value());
  source.check_range(squared_norm);
  source.sum(matrix);
  t.nodes[0] = matrix.reshaped({matrix.rows(), matrix.columns(), 1});
  return squared_norm;
}

/// Node bases that were found on their own are not nested. Each transfer tensor is therefore taken
/// against the nested bases below it and orthonormalised, which makes the result a projection.
template <class T>
HTuckerData<T> assemble(Source<T>& source, const Tree& tree, std::vector<Basis<T>> bases) {
  Device<T>& device = source.device();
  HTuckerData<T> t(source.shape(), tree);
  const Box whole = Box::whole(t.shape);
  for (int node = tree.size() - 1; node > 0; --node) {
    const Region<T> region(device, "pintuck::transfer");
    const Tree::Node& here = tree.node(node);
    t.report.singular_values[node - 1] = bases[node].spectrum.singular_values();
    Tensor<T> basis = std::move(bases[node].vectors);
    const Index rows = source.rows(here.modes);
    if (here.is_leaf()) {
      t.nodes[node] = basis.absent() ? identity_matrix(device, rows, rows) : basis;
      continue;
    }
    const Index products = t.rank(here.left) * t.rank(here.right);
    if (basis.absent() || basis.columns() >= products) {
      t.set_matrix(node, identity_matrix(device, products, products));
      continue;
    }
    std::vector<Tensor<T>> children(3);
    Extents extents;
    for (const int child : {here.left, here.right}) {
      const Index child_rows = source.rows(tree.node(child).modes);
      children[extents.size()] =
          t.frame(device, child, whole).reshaped({child_rows, t.rank(child)}).transposed();
      extents.push_back(child_rows);
    }
    const Tensor<T> transfer = device.allocate(
        "pintuck::transfer", {t.rank(here.left), t.rank(here.right), basis.columns()});
    multi_ttm(device, basis.split_rows(extents), children, transfer);
    // The nearest orthonormal columns, which keep the order of the singular vectors.
    t.set_matrix(node, nearest_orthonormal(device, transfer.reshaped({products, basis.columns()})));
    source.broadcast(t.nodes[node]);
  }
  // The root's sums run over whole unfoldings.
  const Modes& left = tree.node(tree.node(0).left).modes;
  t.set_error(device, project_root(source, t), {source.rows(left), source.columns(left)});
  source.peers().broadcast(t.error);
  return t;
}

}  // namespace

template <class T>
HTuckerData<T> rtl(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> loss_fraction, Route route) {
  std::vector<Basis<T>> bases(tree.size());
  for (int node = 1; node < tree.size(); ++node) {
    const Modes& modes = tree.node(node).modes;
    if (!loss_fraction && ranks[node] >= source.rows(modes)) continue;
    bases[node] = exact_basis(source, modes, {ranks[node], loss_fraction}, route);
  }
  return assemble(source, tree, std::move(bases));
}

template <class T>
HTuckerData<T> sub_r_rtl(Source<T>& source, const Tree& tree, const Extents& ranks,
                         const Options& options) {
  // The paper's own choices of alpha.
  Options with_default = options;
  with_default.samples =
      options.samples.value_or(options.sample_rule == SampleRule::mode_size ? 20 : 2);
  const auto request = [&](int node) -> std::optional<SampleRequest> {
    const Modes& modes = tree.node(node).modes;
    if (node == 0 || ranks[node] >= source.rows(modes)) return std::nullopt;
    // A leaf draws what its mode draws in Sub-R-HOSVD.
    return SampleRequest{
        modes,
        {ranks[node], {}},
        *requested_fibers(source.shape(), modes, with_default, node - 1, tree.size() - 1),
        modes.size() == 1 ? modes[0] : max_order + node};
  };
  return assemble(
      source, tree,
      sampled_bases(source, tree.size(), request, published_settings(options), options.seed));
}

#define PINTUCK_INSTANTIATE(T)                                                                \
  template HTuckerData<T> rtl(Source<T>&, const Tree&, const Extents&, std::optional<double>, \
                              Route);                                                         \
  template HTuckerData<T> sub_r_rtl(Source<T>&, const Tree&, const Extents&, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
