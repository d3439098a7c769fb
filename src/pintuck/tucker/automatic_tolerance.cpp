#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/tucker/automatic.hpp"
#include "pintuck/tucker/truncate_core.hpp"

namespace pintuck::detail {
namespace {

// Fractions of the squared tolerance.
/// Generous bases leave the choice of ranks to the core's own, exact spectrum.
constexpr double for_all_bases = 0.15;
/// At a high order, a smaller fraction would leave the core nearly as large as the tensor.
constexpr double least_for_a_basis = 1.0 / 60;
/// Where the core must be small, the bases take most of the budget.
constexpr double for_tight_bases = 0.6;
/// A flat floor of the spectrum may take this much, since it is lost only once for all modes.
constexpr double most_for_noise = 0.6;
/// A projection that takes more leaves so little for the core that a repair pays.
constexpr double most_for_the_projection = 0.8;
/// If rounding could take more, a pass for the residual is the lesser cost.
constexpr double most_for_rounding = 0.3;
/// Twice what the bases aim at, since they fit their samples better than the rest.
constexpr double guess_for_the_projection = 2 * for_all_bases;
constexpr double caution_in_a_guess = 1.1;

/// Enough for ranks of 40 to 128, which most tolerances need; more are drawn if not.
constexpr Index fewest_first_fibers = 400;
constexpr Index most_first_fibers = 1280;
/// Beyond this, finding the bases takes longer than another pass over a cached file.
constexpr Index most_fibers_from_a_file = 6000;
/// The projection, its rotations and the result.
constexpr Index cores_held_at_once = 5;

/// Projects on generous bases, from ever more thorough looks at the tensor, until one leaves enough
/// of the error budget; the rest of the budget is then spent on the core.
template <class T>
class ToleranceSearch {
 public:
  ToleranceSearch(Source<T>& source, double tolerance, const Extents& caps, const Options& options)
      : source_(source),
        tolerance_(tolerance),
        budget_(tolerance * tolerance),
        caps_(caps),
        options_(options),
        generous_(choices_for(caps,
                              std::max(for_all_bases / source.order(), least_for_a_basis) * budget_,
                              options.uncompressed)) {}

  std::optional<TuckerData<T>> run(Index largest_core) {
    std::vector<Basis<T>> bases = from_samples();
    if (core_entries(bases) > largest_core) return std::nullopt;
    if (truncate_and_check(project_on(source_, std::exchange(bases, {})), most_for_the_projection))
      return best_;
    const Region<T> region(source_.device(), "pintuck::repair");
    Extents widths = best_.ranks();
    for (Index& width : widths) width = fibers_per_column * (width + options_.oversample);
    start_repair();
    if (truncate_and_check(
            project_on(source_, fitted(kronecker_bases(source_, generous_, widths, options_))),
            most_for_the_projection)) {
      return best_;
    }
    // Half the budget, split evenly, always leaves room. At a cap, only the cap itself may do.
    const double loss_fraction = 0.5 * budget_ / source_.order();
    for (const Choices& choices :
         {choices_for(caps_, loss_fraction, options_.uncompressed), choices_for(last_resort())}) {
      start_repair();
      if (truncate_and_check(st_hosvd(source_, choices, options_.route, options_.mode_order), 1))
        break;
    }
    return best_;
  }

 private:
  void start_repair() {
    best_ = {};
    ++repairs_;
  }

  /// Where nothing caps a mode, it is not touched, so that it adds no rounding either.
  Extents last_resort() const {
    Extents ranks = caps_;
    bool capped = false;
    for (int k = 0; k < source_.order(); ++k) {
      capped = capped || caps_[k] < std::min(source_.rows({k}), source_.columns({k}));
    }
    return capped ? ranks : source_.shape();
  }

  Index first_fibers(int k) const {
    const Index n = source_.shape()[k];
    const Index usual = std::clamp(fibers_per_column * n, fewest_first_fibers, most_first_fibers);
    if (!source_.traits().gather_is_a_pass) return usual;
    // A second sample would cost another pass, so the first is as large as memory allows.
    const Index room = source_.traits().spare_entries / (2 * n * source_.order());
    return std::max(std::min(8 * room, fewest_first_fibers),
                    std::min({room, 2 * fibers_per_column * n, most_fibers_from_a_file}));
  }

  Index core_entries(const std::vector<Basis<T>>& bases) const {
    Extents ranks = source_.shape();
    for (int k = 0; k < count(bases); ++k) {
      if (!bases[k].vectors.absent()) ranks[k] = bases[k].vectors.columns();
    }
    return product(ranks);
  }

  std::vector<Basis<T>> from_samples() {
    const int order = source_.order();
    const auto asked = [&](int k) {
      return requested_fibers(source_.shape(), {k}, options_, k, order);
    };
    std::vector<Basis<T>> bases(order);
    if (source_.size() <= small_tensor && !asked(0)) return bases;
    std::vector<std::optional<SampleRequest>> requests(order);
    const auto longest = std::max_element(source_.shape().begin(), source_.shape().end());
    for (int k = 0; k < order; ++k) {
      SampleRequest request{{k}, generous_[k], asked(k).value_or(first_fibers(k)), k};
      request.choice.noise_fraction = most_for_noise * budget_;
      // The longest mode, if it has few fibers, is left for the truncation of the core.
      const bool deferred =
          k == longest - source_.shape().begin() && request.fibers >= source_.columns({k});
      if (request.choice.loss_fraction && !deferred) requests[k] = request;
    }
    for (bool again = true; std::exchange(again, false);) {
      std::vector<Basis<T>> found = sampled_bases(
          source_, order, [&](int k) { return requests[k]; }, default_settings(options_),
          options_.seed);
      for (int k = 0; k < order; ++k) {
        if (!requests[k]) continue;
        bases[k] = std::move(found[k]);
        const Index wanted =
            bases[k].vectors.absent() ? 0 : fibers_per_column * bases[k].vectors.columns();
        Index& fibers = requests[k]->fibers;
        if (asked(k) || wanted <= 2 * fibers || fibers >= source_.columns({k})) {
          requests[k].reset();
        } else {
          fibers = wanted;
          again = true;
        }
      }
    }
    return fitted(std::move(bases));
  }

  /// Under a memory limit, generous ranks give way to ones that only just suffice.
  std::vector<Basis<T>> fitted(std::vector<Basis<T>> bases) const {
    Device<T>& device = source_.device();
    if (core_entries(bases) <= device.memory_limit() / Index{cores_held_at_once * sizeof(T)})
      return bases;
    for (Basis<T>& basis : bases) {
      if (basis.vectors.absent()) continue;
      const RankChoice tight{basis.vectors.columns(), for_tight_bases * budget_ / source_.order()};
      basis.vectors =
          device.clone("pintuck::basis", basis.vectors.slice(1, 0, tight.rank(basis.spectrum)));
    }
    return bases;
  }

  double truncate(const TuckerData<T>& wide, double budget) {
    best_ = {};
    Truncation<T> cut = truncate_core(source_.device(), wide, budget, caps_, options_.uncompressed);
    best_ = std::move(cut.result);
    best_.set_error(source_.device(), wide.error.squared_norm());
    broadcast(source_, best_);
    source_.peers().broadcast(cut.loss);
    return cut.loss;
  }

  /// Leaves a result in best_. Returns whether it meets the tolerance, and the projection took no
  /// more than `acceptable` of the budget.
  bool truncate_and_check(TuckerData<T> wide, double acceptable) {
    wide.report.repairs = repairs_;
    best_ = wide;
    const double slack = rounding_slack<T>(
        source_.shape(), source_.device().traits().pieces_in(source_.size() * Index{sizeof(T)}));
    if (wide.error.surely_above(std::sqrt(acceptable) * tolerance_)) return false;
    if (slack <= most_for_rounding * budget_) {
      // The truncated result has a slack of its own, and its norm may be off by a part of that.
      truncate(wide, wide.error.room_below(tolerance_, 1.2 * slack));
      return meets(source_, best_, tolerance_);
    }
    // A difference of norms is too coarse here. Guess the projection's error, truncate, and
    // measure the outcome; that one pass also corrects the guess.
    double guess = guess_for_the_projection * budget_;
    for (int round = 0; round < 2 && guess <= acceptable * budget_; ++round) {
      const double loss = truncate(wide, budget_ - guess);
      measure(source_, best_);
      if (best_.error.within(tolerance_)) return true;
      guess = caution_in_a_guess * best_.error.square_before(loss);
    }
    // Truncating adds rounding of its own, which the last attempt may not be able to afford.
    if (repairs_ < last_repair) return false;
    best_ = wide;
    return meets(source_, best_, tolerance_);
  }

  static constexpr int last_repair = 3;
  Source<T>& source_;
  double tolerance_;
  double budget_;
  Extents caps_;
  const Options& options_;
  Choices generous_;
  TuckerData<T> best_;
  int repairs_ = 0;
};

}  // namespace

template <class T>
std::optional<TuckerData<T>> to_tolerance(Source<T>& source, double tolerance, const Extents& caps,
                                          const Options& options, Index largest_core) {
  return ToleranceSearch<T>(source, tolerance, caps, options).run(largest_core);
}

#define PINTUCK_INSTANTIATE(T)                                                           \
  template std::optional<TuckerData<T>> to_tolerance(Source<T>&, double, const Extents&, \
                                                     const Options&, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
