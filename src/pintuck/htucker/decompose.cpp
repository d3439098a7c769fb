#include "pintuck/htucker/decompose.hpp"

#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/weighed.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/htucker/algorithms.hpp"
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
    if (product(leaf_ranks_) > largest_core()) return without_a_core({});
    Attempt<T> leaves = sample_and_project(source_, leaf_ranks_, options_);
    HTuckerData<T> result = finish(leaves.result, {});
    // What the leaves missed does not matter if the inner nodes lose more anyway.
    if (!leaves.missed || !leaves.result.error.makes_up(0.5, result.error)) return result;
    return finish(repair(source_, std::move(leaves.result), options_), {});
  }

  HTuckerData<T> within(double budget) {
    const int order = tree_.order();
    // Each of the 2 d - 3 nodes that can lose something gets an equal part.
    const double for_leaves = budget * std::min(1.0, order / (2.0 * order - 3));
    // The ranks are not known yet, and with them the lengths of the sums.
    constexpr Index usual_length = 64;
    constexpr double most_for_rounding = 0.2;
    const double reserve = std::min(
        rounding_slack<T>(source_.shape()) + rounding_slack<T>(Extents(order, usual_length)),
        most_for_rounding * budget);
    const std::optional<TuckerData<T>> leaves =
        to_tolerance(source_, std::sqrt(std::min(for_leaves, budget - reserve)), leaf_ranks_,
                     options_, is_high_order() ? largest_core() : source_.size());
    if (!leaves) return without_a_core(budget);
    return finish(*leaves, leaves->error.room_below(std::sqrt(budget - reserve)));
  }

 private:
  /// From here on, a tree is usually far smaller than the core of its leaves.
  bool is_high_order() const { return tree_.order() >= 6; }

  /// Short leaves hardly shrink the tensor, and their core would be a copy of it.
  Index largest_core() const {
    const Index affordable = std::min(source_.size() / (is_high_order() ? 16 : 4),
                                      source_.device().memory_limit() / Index{4 * sizeof(T)});
    return std::max(8 * small_tensor, affordable);
  }

  HTuckerData<T> without_a_core(std::optional<double> budget) {
    return ltr(source_, tree_, ranks_, budget, options_.route,
               is_high_order() ? std::optional(largest_core()) : std::nullopt);
  }

  HTuckerData<T> finish(const TuckerData<T>& leaves, std::optional<double> budget) {
    HTuckerData<T> result = over_core(source_.device(), leaves, tree_, ranks_, budget);
    broadcast(source_, result);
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
  Extents ranks =
      one_for_each(target.ranks.empty() ? Extents{saturating_product(shape)} : target.ranks,
                   tree.size() - 1, "ranks", "nodes below the root");
  ranks.insert(ranks.begin(), 1);
  for (int node = tree.size() - 1; node > 0; --node) {
    const Tree::Node& here = tree.node(node);
    const Index most = here.is_leaf() ? shape[here.modes[0]]
                                      : saturating_product({ranks[here.left], ranks[here.right]});
    ranks[node] =
        std::min({ranks[node], most,
                  saturating_product(select(shape, complement(here.modes, tree.order())))});
  }
  return ranks;
}

void check_htucker_request(const Extents& shape, const Target& target, const Tree& tree,
                           const Options& options) {
  check_request(shape, target, options);
  check_size_for_a_pass(shape);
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
  HTuckerData<T> result =
      as_requested(source, target, ranks, options, [&](auto& input, const Target& aim) {
        return guarded(input, [&](auto& data) {
          const auto run = [&](std::optional<double> budget) {
            return run_method(data, used, ranks, budget, options);
          };
          auto found = aim.tolerance ? aim_at(data, *aim.tolerance, run) : run({});
          certify(data, found, aim, options);
          return found;
        });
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
