// Decompositions from other arrays: the caller's, or those of the other format.

#include "pintuck/algebra/parts.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

template <class T>
bool is_orthonormal(Device<T>& device, const Tensor<T>& matrix) {
  if (matrix.rows() < matrix.columns()) return false;
  const HostMatrix gram = device.accurate_gram(matrix);
  for (Index j = 0; j < gram.columns; ++j) {
    for (Index i = 0; i <= j; ++i) {
      if (!(std::abs(gram(i, j) - (i == j ? 1 : 0)) <= rounding_distance<T>({matrix.rows()})))
        return false;
    }
  }
  return true;
}

/// Takes a basis into the coordinates of the weights.
template <class T>
void weigh_rows(Device<T>& device, const Tensor<T>& basis, const std::vector<double>& roots) {
  if (!roots.empty()) device.weigh(basis, on_device(device, {roots, {}}), basis);
}

/// `size` bounds the norm if nothing cancels.
template <class T, template <class> class Data>
void take_over(Device<T>& device, Data<T>& t, const Report& report, double size,
               bool was_orthonormal) {
  const double norm = checked_norm(device, t);
  ErrorFigure figure = ErrorFigure::of_report(report, norm);
  if (!was_orthonormal) figure = figure.inheriting(rounding_of(t) * size);
  t.start_anew(figure, spectra_of(t));
  t.report.method = report.method;
  t.report.evaluations = report.evaluations;
  t.report.error_in_scaled_units = report.error_in_scaled_units;
  device.fence();
}

/// A subtree without the modes that are dropped. If none is left, its one array is a row.
template <class T>
struct Pruned {
  std::string tree;
  std::vector<Tensor<T>> nodes;
};

template <class T>
Pruned<T> pruned(Device<T>& device, const HTuckerData<T>& t, int node, const Modes& kept) {
  const Tree::Node& here = t.tree.node(node);
  if (here.is_leaf()) {
    const auto place = std::find(kept.begin(), kept.end(), here.modes[0]);
    return {place == kept.end() ? "" : text(place - kept.begin()), {t.nodes[node]}};
  }
  Pruned<T> left = pruned(device, t, here.left, kept);
  Pruned<T> right = pruned(device, t, here.right, kept);
  if (!left.tree.empty() && !right.tree.empty()) {
    left.nodes.insert(left.nodes.begin(), t.nodes[node]);
    left.nodes.insert(left.nodes.end(), right.nodes.begin(), right.nodes.end());
    return {text("(", left.tree, ",", right.tree, ")"), left.nodes};
  }
  const int gone = left.tree.empty() ? 0 : 1;
  Pruned<T>& staying = gone == 0 ? right : left;
  const Tensor<T> link =
      ttm(device, t.nodes[node], gone, (gone == 0 ? left : right).nodes[0]).permuted({2, 1 - gone});
  Tensor<T>& top = staying.nodes[0];
  top = device.clone("pintuck::transfer", ttm(device, top, top.order() - 1, link));
  return staying;
}

template <class T>
Tensor<T> core_below(Device<T>& device, const HTuckerData<T>& t, int node) {
  const Tree::Node& here = t.tree.node(node);
  Labelled<T> core{t.nodes[node], {-2, -3, -1}};
  for (const int child : {here.left, here.right}) {
    const int link = child == here.left ? -2 : -3;
    const Modes& modes = t.tree.node(child).modes;
    Modes labels = core.labels;
    labels.insert(labels.erase(std::find(labels.begin(), labels.end(), link)), modes.begin(),
                  modes.end());
    if (modes.size() > 1)
      core.tensor = contract<T>(device, {core_below(device, t, child), concatenate(modes, {link})},
                                core, labels);
    core.labels = labels;
  }
  return core.tensor;
}

void check_squeezed(const Extents& shape, const Modes& modes, int fewest_left) {
  check_modes(modes, count(shape), "the modes to drop");
  for (const int mode : modes) {
    if (shape[mode] != 1)
      reject("mode ", mode, " has the length ", shape[mode],
             ", and only one of length 1 can be dropped");
  }
  if (count(shape) - count(modes) < fewest_left)
    reject("this format must keep at least ", fewest_left, " of its modes");
}

}  // namespace

template <class T>
TuckerData<T> assembled(Device<T>& device, const Tensor<T>& core,
                        const std::vector<Tensor<T>>& factors, const Report& report,
                        const Domain& domain) {
  const Region<T> region(device, "pintuck::assemble");
  check_shape(core.extents);
  if (count(factors) != core.order())
    reject("a core of order ", core.order(), " needs as many factors, got ", factors.size());
  TuckerData<T> t;
  t.shape = core.extents;
  t.core = device.clone("pintuck::core", core, core.layout());
  t.factors.resize(factors.size());
  double size = safe_norm(device, t.core);
  bool was_orthonormal = true;
  for (int k = 0; k < core.order(); ++k) {
    if (factors[k].size() == 0) continue;
    if (factors[k].order() != 2 || factors[k].columns() != core.extents[k])
      reject("factor ", k, " must be a matrix of ", core.extents[k], " columns, got the shape ",
             shape_text(factors[k].extents));
    t.shape[k] = factors[k].rows();
  }
  check_extents(t.shape);
  t.domain = complete_domain(t.shape, domain, std::numeric_limits<T>::epsilon());
  for (int k = 0; k < core.order(); ++k) {
    if (factors[k].size() == 0) continue;
    t.factors[k] = device.clone("pintuck::basis", factors[k]);
    weigh_rows(device, t.factors[k], of_mode(t.domain.roots, k));
    if (!is_orthonormal(device, t.factors[k])) {
      size *= gain_of(device, t.factors[k]);
      was_orthonormal = false;
    } else if (t.shape[k] > core.extents[k]) {
      continue;
    }
    orthogonalize_mode(device, t, k);
  }
  take_over(device, t, report, size, was_orthonormal);
  return t;
}

template <class T>
HTuckerData<T> assembled(Device<T>& device, const Tree& tree, const std::vector<Tensor<T>>& nodes,
                         const Report& report, const Domain& domain) {
  const Region<T> region(device, "pintuck::assemble");
  if (tree.order() < 2 || count(nodes) != tree.size())
    reject("the tree '", tree.order() > 0 ? tree.to_string() : "", "' has ", tree.size(),
           " nodes, got ", nodes.size(), " arrays");
  HTuckerData<T> t(Extents(tree.order()), tree);
  double size = 1;
  bool was_orthonormal = true;
  for (int node = tree.size() - 1; node >= 0; --node) {
    const Tree::Node& here = tree.node(node);
    Tensor<T> given = nodes[node];
    if (node == 0 && given.order() == 2) given = repeated(given, 2, 1);
    if (given.size() == 0 || given.order() != (here.is_leaf() ? 2 : 3) ||
        (!here.is_leaf() && given.extents != Extents{t.rank(here.left), t.rank(here.right),
                                                     node == 0 ? 1 : given.extents[2]}))
      reject("node ", node, " must be ",
             here.is_leaf()
                 ? "a matrix"
                 : text(t.rank(here.left), "x", t.rank(here.right), node == 0 ? "x1" : "xR"),
             ", got the shape ", shape_text(given.extents));
    if (here.is_leaf()) t.shape[here.modes[0]] = given.rows();
    t.nodes[node] = device.clone(here.is_leaf() ? "pintuck::basis" : "pintuck::transfer", given);
  }
  t.domain = complete_domain(t.shape, domain, std::numeric_limits<T>::epsilon());
  for (int k = 0; k < tree.order(); ++k)
    weigh_rows(device, t.nodes[tree.leaf(k)], of_mode(t.domain.roots, k));
  for (int node = tree.size() - 1; node >= 0; --node) {
    if (node > 0 && is_orthonormal(device, t.matrix(node))) continue;
    size *= gain_of(device, t.matrix(node));
    was_orthonormal = was_orthonormal && node == 0;
  }
  if (!was_orthonormal) t = orthogonalized(device, std::move(t));
  take_over(device, t, report, size, was_orthonormal);
  return t;
}

template <class T>
TuckerData<T> as_tucker(Device<T>& device, const HTuckerData<T>& t) {
  const Region<T> region(device, "pintuck::to_tucker");
  Extents ranks;
  for (int k = 0; k < count(t.shape); ++k) ranks.push_back(basis_of(t, k).columns());
  check_room_for_a_core(ranks, device.memory_limit());
  TuckerData<T> result;
  result.shape = t.shape;
  result.domain = t.domain;
  const Modes& modes = t.tree.node(0).modes;
  Modes places(modes.size());
  for (int i = 0; i < count(modes); ++i) places[modes[i]] = i;
  result.core = device.clone("pintuck::core", core_below(device, t, 0).permuted(places));
  for (int k = 0; k < count(modes); ++k) {
    result.factors.push_back(device.clone("pintuck::basis", basis_of(t, k)));
    if (result.core.extents[k] == t.shape[k]) orthogonalize_mode(device, result, k);
  }
  ErrorFigure::Record error =
      t.error.moved_by(rounding_distance<T>(t.contraction_lengths())).record();
  // The leaves span more than the tree did, so a later loss need not be orthogonal to this one.
  error.is_projection = error.is_projection && error.square + error.slack == 0;
  result.start_anew(ErrorFigure(error), count(modes));
  return result;
}

template <class T>
TuckerData<T> squeezed(Device<T>& device, const TuckerData<T>& t, const Modes& modes) {
  check_squeezed(t.shape, modes, 1);
  TuckerData<T> result = t;
  for (const int mode : modes) orthogonalize_mode(device, result, mode);
  const Modes kept = complement(modes, count(t.shape));
  result.shape = select(t.shape, kept);
  result.core = result.core.permuted(kept);
  result.factors.clear();
  for (const int mode : kept) result.factors.push_back(t.factors[mode]);
  result.start_anew(t.error, count(kept));
  return result;
}

template <class T>
HTuckerData<T> squeezed(Device<T>& device, const HTuckerData<T>& t, const Modes& modes) {
  check_squeezed(t.shape, modes, 2);
  const Modes kept = complement(modes, count(t.shape));
  const Pruned<T> rest = pruned(device, t, 0, kept);
  HTuckerData<T> result(select(t.shape, kept), Tree::parse(rest.tree));
  result.nodes = rest.nodes;
  result = orthogonalized(device, std::move(result));
  result.start_anew(t.error.moved_by(rounding_distance<T>(t.contraction_lengths())),
                    spectra_of(result));
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template TuckerData<T> assembled(Device<T>&, const Tensor<T>&, const std::vector<Tensor<T>>&, \
                                   const Report&, const Domain&);                               \
  template HTuckerData<T> assembled(Device<T>&, const Tree&, const std::vector<Tensor<T>>&,     \
                                    const Report&, const Domain&);                              \
  template TuckerData<T> as_tucker(Device<T>&, const HTuckerData<T>&);                          \
  template TuckerData<T> squeezed(Device<T>&, const TuckerData<T>&, const Modes&);              \
  template HTuckerData<T> squeezed(Device<T>&, const HTuckerData<T>&, const Modes&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
