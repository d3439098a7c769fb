#include "pintuck/htucker/decompose.hpp"

#include <algorithm>

#include "pintuck/htucker/algorithms.hpp"
#include "pintuck/source/certify.hpp"
#include "pintuck/source/guard.hpp"
#include "pintuck/tucker/automatic.hpp"

namespace pintuck::detail {
namespace {

void check_method(const Target& target, const Options& options) {
  const Method method = options.method;
  if (method != Method::automatic && method != Method::sub_r_rtl && method != Method::rtl &&
      method != Method::ltr) {
    reject("the method ", to_string(method), " makes the tucker format, not htucker");
  }
  if (target.tolerance && method == Method::sub_r_rtl) {
    reject("the method sub-r-rtl needs ranks; a tolerance works with auto, rtl and ltr");
  }
  if (options.hooi_sweeps > 0 || !options.uncompressed.empty() || !options.mode_order.empty()) {
    reject("HOOI sweeps, uncompressed modes and a mode order apply to the tucker format only");
  }
}

/// The default: the Tucker format's default on the leaves, then the tree on its small core. That is
/// one pass, and only the cheap one-mode fibers are sampled.
template <class T>
class LeavesFirst {
 public:
  LeavesFirst(Source<T>& source, const Tree& tree, const Extents& ranks, Options options)
      : source_(source), tree_(tree), ranks_(ranks), options_(std::move(options)) {
    Extents counts;
    for (int k = 0; k < tree.order(); ++k) {
      leaf_ranks_.push_back(ranks[tree.leaf(k)]);
      if (options_.sample_counts.empty()) continue;
      counts.push_back(
          *requested_fibers(source.shape(), {k}, options_, tree.leaf(k) - 1, tree.size() - 1));
    }
    options_.sample_counts = counts;
  }

  HTuckerData<T> by_ranks() {
    if (!core_is_small(leaf_ranks_)) return ltr(source_, tree_, ranks_, {}, options_.route);
    Attempt<T> leaves = sample_and_project(source_, leaf_ranks_, options_);
    HTuckerData<T> result = finish(leaves.result, {});
    // What the leaves missed does not matter if the inner nodes lose more anyway.
    if (!leaves.missed || leaves.result.fit.lower() <= 0.5 * result.fit.squared_error)
      return result;
    return finish(repair(source_, std::move(leaves.result), options_), {});
  }

  HTuckerData<T> within(double budget) {
    const int order = tree_.order();
    Extents least = leaf_ranks_;
    for (Index& rank : least) rank = std::min<Index>(rank, 3);
    if (!core_is_small(least)) return ltr(source_, tree_, ranks_, budget, options_.route);
    const double for_leaves = budget * std::min(1.0, order / (2.0 * order - 3));
    const double slack = rounding_slack<T>(Extents(tree_.size(), 256));
    const double reserve = slack <= 0.2 * budget ? slack : 0.2 * budget;
    const TuckerData<T> leaves = to_tolerance(
        source_, std::sqrt(std::min(for_leaves, budget - reserve)), leaf_ranks_, options_);
    return finish(leaves, std::max(0.0, budget - reserve - leaves.fit.upper()));
  }

 private:
  /// Leaves of size 2 or 3 hardly shrink the tensor, and their core would be a copy of it.
  bool core_is_small(const Extents& ranks) const {
    const Index entries = product(ranks);
    return entries <= 32 * small_tensor ||
           entries <=
               std::min(source_.size() / 4, source_.device().memory_limit() / Index{4 * sizeof(T)});
  }

  HTuckerData<T> finish(const TuckerData<T>& leaves, std::optional<double> budget) {
    HTuckerData<T> result = over_core(source_.device(), leaves, tree_, ranks_, budget);
    share(source_, result);
    return result;
  }

  Source<T>& source_;
  const Tree& tree_;
  const Extents& ranks_;
  Options options_;
  Extents leaf_ranks_;
};

template <class T>
HTuckerData<T> run_method(Source<T>& source, const Tree& tree, const Extents& ranks,
                          std::optional<double> budget, const Options& options) {
  if (options.method == Method::sub_r_rtl) return sub_r_rtl(source, tree, ranks, options);
  if (options.method == Method::ltr) return ltr(source, tree, ranks, budget, options.route);
  if (options.method == Method::rtl) {
    if (budget) *budget /= 2 * tree.order() - 3;
    return rtl(source, tree, ranks, budget, options.route);
  }
  LeavesFirst<T> method(source, tree, ranks, options);
  return budget ? method.within(*budget) : method.by_ranks();
}

}  // namespace

Tree tree_for(const Extents& shape, const Tree& tree) {
  if (tree.size() == 0) return Tree::balanced(count(shape));
  if (tree.order() != count(shape)) {
    reject("the tree ", tree.to_string(), " has ", tree.order(), " modes, but the tensor has ",
           shape.size());
  }
  return tree;
}

Extents node_ranks(const Extents& shape, const Tree& tree, const Target& target) {
  Extents ranks = one_for_each(target.ranks.empty() ? Extents{product(shape)} : target.ranks,
                               tree.size() - 1, "ranks", "nodes below the root");
  ranks.insert(ranks.begin(), 1);
  for (int node = tree.size() - 1; node > 0; --node) {
    const Tree::Node& here = tree.node(node);
    const Index rows = product(select(shape, here.modes));
    const Index most = here.is_leaf() ? rows : ranks[here.left] * ranks[here.right];
    ranks[node] = std::min({ranks[node], most, product(shape) / rows});
  }
  return ranks;
}

void check_htucker_request(const Extents& shape, const Target& target, const Tree& tree,
                           const Options& options) {
  check_request(shape, target, options);
  check_method(target, options);
  node_ranks(shape, tree_for(shape, tree), target);
  requested_fibers(shape, {0}, options, 0, 2 * count(shape) - 2);
}

template <class T>
HTuckerData<T> decompose_htucker(Source<T>& source, const Target& target, const Tree& tree,
                                 const Options& options) {
  check_htucker_request(source.shape(), target, tree, options);
  const Region<T> region(source.device(), "pintuck::htucker");
  const Tree used = tree_for(source.shape(), tree);
  const Extents ranks = node_ranks(source.shape(), used, target);
  HTuckerData<T> result = guarded(source, [&](Source<T>& data) {
    const auto run = [&](std::optional<double> budget) {
      return run_method(data, used, ranks, budget, options);
    };
    HTuckerData<T> found = target.tolerance ? aim_at(data, *target.tolerance, run) : run({});
    certify(data, found, target, options);
    return found;
  });
  result.report.method = options.method;
  result.report.passes = source.passes();
  result.report.ranks_lowered = !target.tolerance && any_lowered(target.ranks, result.ranks());
  conclude(source.device(), result, target);
  return result;
}

#define PINTUCK_INSTANTIATE(T) \
  template HTuckerData<T> decompose_htucker(Source<T>&, const Target&, const Tree&, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
