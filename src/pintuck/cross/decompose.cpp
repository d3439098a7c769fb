#include "pintuck/cross/decompose.hpp"

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/algebra/parts.hpp"
#include "pintuck/cross/search.hpp"
#include "pintuck/htucker/algorithms.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail {
namespace {

/// A tree needs two modes.
Extents with_two_modes(Extents shape) {
  if (shape.size() == 1) shape.push_back(1);
  return shape;
}

/// The ranks that the result may have, by node.
Extents caps_of(const Extents& shape, const Tree& tree, Target target, bool are_of_the_leaves) {
  if (are_of_the_leaves && !target.ranks.empty()) {
    const Extents of_modes = one_for_each(target.ranks, count(shape), "ranks", "modes");
    target.ranks.assign(tree.size() - 1, std::numeric_limits<Index>::max());
    for (int k = 0; k < count(shape); ++k) target.ranks[tree.leaf(k) - 1] = of_modes[k];
  }
  return node_ranks(with_two_modes(shape), tree, target);
}

cross::Goal goal_of(const Extents& shape, const Tree& tree, const Target& target,
                    const Options& options, bool is_tucker, double epsilon) {
  // A truncation from a few more vectors finds better ones than a fit of as many.
  constexpr Index spare_vectors = 3;
  Target wider = target;
  for (Index& rank : wider.ranks)
    rank += std::min(spare_vectors, std::numeric_limits<Index>::max() - rank);
  Points start_points{tree.order()};
  for (Extents point : options.start_points) {
    point.resize(tree.order());
    start_points.add(point.data());
  }
  return {target.tolerance.value_or(0),
          caps_of(shape, tree, wider, is_tucker),
          epsilon,
          start_points,
          options.max_evaluations,
          options.seed};
}

/// On the first rank. The others wait for its batches in `serve`.
template <class T>
std::vector<double> evaluate_together(Source<T>& source, const Domain& domain, Points points) {
  if (source.order() == 1) {
    for (Index i = 0; i < points.size(); ++i) points.indices[i] = points[i][0];
    points = {1, {points[0], points[0] + points.size()}};
  }
  source.peers().broadcast(points.indices);
  std::vector<double> values = source.entries(points);
  for (Index i = 0; i < points.size(); ++i) {
    if (!std::isfinite(values[i])) throw NonFiniteValue(points.at(i));
    for (int k = 0; k < count(domain.roots); ++k)
      values[i] *= domain.roots[k].empty() ? 1 : domain.roots[k][points[i][k]];
  }
  return values;
}

template <class T>
void serve(Source<T>& source) {
  for (Points points{source.order()}; source.peers().broadcast(points.indices), points.size() > 0;)
    source.entries(points);
}

/// In the usual norm, in which the root carries the count of entries.
HTuckerData<double> as_htucker(Device<double>& host, const cross::Found& found, double rounding) {
  const cross::NestedBases& fit = found.fit;
  HTuckerData<double> t(fit.shape, fit.tree);
  double norm = fit.rms;
  for (const Index n : fit.shape) norm *= std::sqrt(static_cast<double>(n));
  check_representable<double>(norm, 1);
  for (int node = fit.tree.size() - 1; node >= 0; --node) {
    HostMatrix basis = fit.bases[node];
    const double factor = fit.tree.node(node).is_leaf()
                              ? 1 / std::sqrt(static_cast<double>(basis.rows))
                          : node == 0 ? norm
                                      : 1;
    for (double& x : basis.values) x *= factor;
    t.set_matrix(node, host.to_device("pintuck::node", basis));
  }
  t.error = ErrorFigure::estimated(norm, found.error + rounding);
  return t;
}

/// Once every entry is known, nothing is left to guess.
HTuckerData<double> of_all_entries(Device<double>& host, const cross::Found& found,
                                   const cross::Goal& goal, double rounding) {
  const Extents& shape = found.fit.shape;
  const Tensor<double> x = host.allocate("pintuck::panel", shape, last_fastest(count(shape)));
  host.upload(found.whole.data(), x);
  MemorySource<double> source(host, x);
  Target target = Ranks(Extents(goal.caps.begin() + 1, goal.caps.end()));
  if (goal.tolerance > 0) target.tolerance = goal.tolerance / 4;
  target.best_effort = true;
  Options options;
  options.method = Method::ltr;
  options.measure_error = true;
  HTuckerData<double> t = decompose_htucker(source, target, found.fit.tree, options);
  t.error = ErrorFigure::estimated(t.error.norm(), t.error.highest() + rounding);
  return t;
}

Model<double> in_the_format(Device<double>& host, const HTuckerData<double>& t,
                            const Extents& shape, Target target, bool is_tucker) {
  target.best_effort = true;
  if (!is_tucker) return {truncated(host, t, target)};
  // The leaves are cut first, so that the core is small when it is formed.
  constexpr double for_the_tree = 0.3;
  Target gently = Ranks(caps_of(shape, t.tree, target, true));
  gently.ranks.erase(gently.ranks.begin());
  if (target.tolerance) {
    const double spent = std::min(t.error.highest(), *target.tolerance);
    gently.tolerance = spent + for_the_tree * (*target.tolerance - spent);
    gently.best_effort = true;
  }
  TuckerData<double> whole = as_tucker(host, truncated(host, t, gently));
  if (shape.size() == 1) whole = squeezed(host, whole, {1});
  return {truncated(host, whole, target)};
}

void check_the_outcome(const cross::Found& found, Approximation& result, const Extents& ranks,
                       const Target& target, const Options& options, double epsilon) {
  Report& report = result.report;
  const bool is_short = target.tolerance ? !result.error.within(*target.tolerance) : found.ran_out;
  if (found.fit.rms > 0 && !(is_short && found.ran_out)) {
    try {
      return check_tolerance(result, target, ranks, epsilon);
    } catch (const ToleranceNotMet& missed) {
      if (!target.ranks.empty() || *target.tolerance < 1e4 * epsilon) throw;
      throw ToleranceNotMet(text("the tolerance ", *target.tolerance,
                                 " cannot be met, because the estimate no longer falls; it is ",
                                 missed.reached(), ", at ranks ", join(ranks, ",")),
                            missed.reached());
    }
  }
  report.tolerance_met = false;
  if (target.best_effort) return;
  if (found.fit.rms == 0)
    throw ToleranceNotMet(text("all ", found.evaluations,
                               " sampled entries are zero; if others are not, give some of them as "
                               "start_points"),
                          1);
  throw ToleranceNotMet(text("max_evaluations is ", options.max_evaluations,
                             ", which is too few; the estimated error is still ",
                             report.relative_error, ", at ranks ", join(ranks, ",")),
                        report.relative_error);
}

template <class T>
Model<T> steer(Source<T>& source, const Domain& domain, const Target& target,
               const Options& options, const Tree& tree, bool is_tucker) {
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const Extents& shape = source.shape();
  const lapack::OneThread for_the_same_result;
  const cross::Goal goal = goal_of(shape, tree, target, options, is_tucker, epsilon);
  const cross::Found found = cross::search(
      with_two_modes(shape), tree, goal,
      [&](const Points& points) { return evaluate_together(source, domain, points); },
      source.device().all_host_threads());
  const DeviceHandle<double> host = make_cpu_device<double>();
  host->limit_memory(source.device().memory_limit());
  const double storing = epsilon * std::sqrt(static_cast<double>(tree.size()));
  Model<double> model = in_the_format(*host,
                                      found.whole.empty() || found.fit.rms == 0
                                          ? as_htucker(*host, found, storing)
                                          : of_all_entries(*host, found, goal, storing),
                                      shape, target, is_tucker);
  Approximation& about = model.about();
  check_representable<T>(about.error.norm(), saturating_product(shape));
  about.publish_error();
  check_the_outcome(found, about, model.ranks(), target, options, epsilon);
  about.report.evaluations = found.evaluations;
  return carried_over(*host, source.device(), model);
}

}  // namespace

void check_cross_request(const Extents& shape, const Target& target, const Options& options,
                         const std::optional<Tree>& tree) {
  check_request(shape, target, options);
  Options known;
  known.method = Method::cross;
  known.seed = options.seed;
  known.weights = options.weights;
  known.max_evaluations = options.max_evaluations;
  known.start_points = options.start_points;
  if (describe(target, known) != describe(target, options))
    reject(
        "of all options, the method cross takes only seed, weights, max_evaluations and "
        "start_points, and it leaves no mode uncompressed");
  if (options.max_evaluations < 1)
    reject("max_evaluations must be at least 1, got ", options.max_evaluations);
  for (const Extents& point : options.start_points) {
    if (!std::equal(point.begin(), point.end(), shape.begin(), shape.end(),
                    [](Index i, Index n) { return i >= 0 && i < n; }))
      reject("the start point ", index_text(point), " does not lie in the shape ",
             shape_text(shape));
  }
  if (tree) {
    node_ranks(shape, tree_for(shape, *tree), target);
  } else if (const Extents ranks = tucker_ranks(shape, target, options); !target.tolerance) {
    check_room_for_a_core(ranks, std::numeric_limits<Index>::max());
  }
}

template <class T>
Model<T> decompose_by_cross(Source<T>& source, const Target& target, const Options& options,
                            const std::optional<Tree>& tree) {
  const Extents& shape = source.shape();
  check_cross_request(shape, target, options, tree);
  const Region<T> region(source.device(), "pintuck::cross");
  const Tree used = tree_for(with_two_modes(shape), tree.value_or(Tree()));
  const Domain domain =
      complete_domain(shape, {options.weights}, std::numeric_limits<T>::epsilon());
  Peers& peers = source.peers();
  Model<T> model;
  if (peers.rank() == 0) {
    model = steer(source, domain, target, options, used, !tree);
    Extents no_more_points;
    peers.broadcast(no_more_points);
  } else {
    serve(source);
    TuckerData<T> awaited;
    awaited.shape = shape;
    awaited.factors.resize(shape.size());
    model = tree ? Model<T>{HTuckerData<T>(shape, used)} : Model<T>{awaited};
  }
  TuckerData<T>* t = model.tucker();
  t != nullptr ? broadcast(source.device(), peers, *t) : broadcast(source, *model.htucker());
  Approximation& about = model.about();
  peers.broadcast(about.report.evaluations);
  peers.broadcast(about.report.tolerance_met);
  about.report.method = Method::cross;
  about.report.ranks_lowered = false;
  about.domain = domain;
  about.publish_error();
  source.device().fence();
  return model;
}

#define PINTUCK_INSTANTIATE(T)                                                    \
  template Model<T> decompose_by_cross(Source<T>&, const Target&, const Options&, \
                                       const std::optional<Tree>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
