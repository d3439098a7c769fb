#include "pintuck/tucker/ordered_bases.hpp"

#include "pintuck/tucker/automatic.hpp"
#include "pintuck/tucker/cost_model.hpp"

namespace pintuck::detail {
namespace {

/// What the rest of a decomposition costs, at the low ranks where samples save most.
class Prospects {
 public:
  Prospects(const DeviceTraits& traits, const Extents& shape, const Modes& lossy,
            const Choices& choices)
      : costs_(traits), shape_(shape), lossy_(lossy), ranks_(shape) {
    constexpr Index least_hoped_for_rank = 8;
    for (const int k : lossy)
      ranks_[k] =
          std::min({shape[k], choices[k].most, std::max(shape[k] / 6, least_hoped_for_rank)});
    without_samples_ = costs_.rounds(shape, ranks_, lossy);
  }

  /// As many of the first `candidates` as give the least cost.
  Modes best_of(const Modes& candidates) const {
    Modes best;
    Modes modes;
    Extents core = shape_;
    double least = without_samples_;
    for (const int k : candidates) {
      modes.push_back(k);
      // A generous basis has about half as many vectors again.
      core[k] = std::min(shape_[k], ceil_div(3 * ranks_[k], 2));
      if (const double cost = with(modes, core); cost < least) {
        least = cost;
        best = modes;
      }
    }
    return best;
  }

  /// Beyond this width, exact bases cost less.
  Index widest_sketch(const Modes& modes) const {
    Index rank = first_ordered_width / 4;
    for (Extents core = shape_; rank < shape_[modes[0]]; rank += rank / 4) {
      for (const int k : modes) core[k] = std::min(shape_[k], rank);
      if (with(modes, core) > without_samples_) break;
    }
    return rank + rank / 4;
  }

 private:
  double with(const Modes& modes, const Extents& core) const {
    Extents ranks = ranks_;
    for (const int k : modes) ranks[k] = ceil_div(2 * core[k], 3);
    return costs_.ordered_bases(core, modes) + costs_.projection(shape_, core) +
           costs_.rounds(core, ranks, lossy_);
  }

  CostModel costs_;
  const Extents& shape_;
  const Modes& lossy_;
  Extents ranks_;
  double without_samples_;
};

}  // namespace

template <class T>
std::vector<Basis<T>> ordered_bases(Source<T>& source, const Modes& lossy, const Choices& choices,
                                    double budget, const Options& options, bool always) {
  const Extents& shape = source.shape();
  Modes modes;
  // A tall unfolding is left to the core, where its other side is short.
  std::copy_if(lossy.begin(), lossy.end(), std::back_inserter(modes),
               [&](int k) { return shape[k] <= source.columns({k}); });
  std::stable_sort(modes.begin(), modes.end(), [&](int a, int b) { return shape[a] > shape[b]; });
  RangeSettings settings{options.oversample};
  settings.only_ordered = true;
  if (!always) {
    const Prospects prospects(source.device().traits(), shape, lossy, choices);
    modes = prospects.best_of(modes);
    if (!modes.empty()) settings.widest = prospects.widest_sketch(modes);
  }

  // A GPU gathers many fibers for next to nothing, which stands in for drawing more by leverage.
  constexpr Index fewest_fibers = 1024;
  constexpr Index most_fibers = 16 * first_ordered_width;
  Extents fibers(shape.size());
  for (const int k : modes) {
    const Index affordable = source.traits().spare_entries / (shape[k] * source.order());
    fibers[k] =
        std::min({source.columns({k}), std::clamp(32 * shape[k], fewest_fibers, most_fibers),
                  std::max(affordable, first_ordered_width)});
  }
  const auto request = [&](int k) -> std::optional<SampleRequest> {
    if (!contains(modes, k)) return std::nullopt;
    RankChoice choice = choices[k];
    choice.noise_fraction = most_for_noise * budget;
    return SampleRequest{{k}, choice, fibers[k], k};
  };
  return sampled_bases(source, source.order(), request, settings, options.seed);
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template std::vector<Basis<T>> ordered_bases(Source<T>&, const Modes&, const Choices&, double, \
                                               const Options&, bool);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
