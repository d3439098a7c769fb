#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/tucker/automatic.hpp"
#include "pintuck/tucker/cost_model.hpp"
#include "pintuck/tucker/ordered_bases.hpp"
#include "pintuck/tucker/tolerance_bases.hpp"
#include "pintuck/tucker/truncate_core.hpp"

namespace pintuck::detail {
namespace {

// Fractions of the squared tolerance.
/// A projection that takes more leaves so little for the core that a repair pays.
constexpr double most_for_the_projection = 0.8;
/// If rounding could take more, a pass for the residual is the lesser cost.
constexpr double most_for_rounding = 0.3;
/// Twice what the bases aim at, since they fit their samples better than the rest.
constexpr double guess_for_the_projection = 2 * for_generous_bases;
/// Lean bases lose 0.45 to 0.59 on the made fields, and a guess that is too low costs a pass.
constexpr double guess_for_lean_bases = 0.6;
constexpr double caution_in_a_guess = 1.1;
/// A sketch of all modes, its bases, and the projection on them.
constexpr double projections_in_a_repair = 3;

/// Truncates the tensor itself, if samples would not pay. Else it projects on generous bases, from
/// ever more thorough looks at the tensor, until one leaves enough of the error budget; the rest of
/// the budget is then spent on the core.
template <class T>
class ToleranceSearch {
 public:
  ToleranceSearch(Source<T>& source, double tolerance, const Extents& caps, const Options& options)
      : source_(source),
        tolerance_(tolerance),
        budget_(tolerance * tolerance),
        caps_(caps),
        options_(options),
        generous_(generous_choices(caps, budget_, options)) {}

  std::optional<TuckerData<T>> run(Index largest_core) {
    // Without samples, the first core is nearly as large as the tensor.
    const bool needs_a_small_core =
        source_.size() > largest_core || !source_.has_room_for(source_.size());
    ToleranceBases<T> first =
        bases_for_tolerance(source_, budget_, caps_, options_, needs_a_small_core);
    const Extents core = core_extents(source_.shape(), first.bases);
    if (product(core) > largest_core) return std::nullopt;
    in_order_ = first.in_order;
    const bool was_sampled = core != source_.shape() || !in_order_.empty();
    if (!was_sampled && !source_.traits().gather_is_a_pass) {
      if (truncate_the_tensor()) return best_;
    } else if (truncate_and_check(
                   project_on(source_, std::exchange(first.bases, {}), !in_order_.empty()),
                   in_order_.empty() ? most_for_the_projection : 1)) {
      return best_;
    }
    const Region<T> region(source_.device(), "pintuck::repair");
    const Extents missed = best_.ranks();
    Extents widths = missed;
    for (Index& width : widths) width = fibers_per_column * (width + options_.oversample);
    start_repair();
    // On a small tensor, exact bases cost less than a sketch and its projection.
    const Extents& shape = source_.shape();
    const CostModel costs(source_.device().traits());
    const Modes all = all_modes(source_.order());
    const bool ordered = takes_ordered_bases(source_, generous_);
    const double by_a_sketch =
        projections_in_a_repair * costs.projection(shape, missed) +
        (ordered ? costs.ordered_bases(missed, all) + costs.rounds(missed, missed, all) : 0);
    const bool by_exact_bases = was_sampled && !source_.traits().gather_is_a_pass &&
                                !needs_a_small_core &&
                                costs.rounds(shape, missed, all) < by_a_sketch;
    if (by_exact_bases
            ? truncate_the_tensor()
            : truncate_and_check(
                  project_on(source_, fitted_to_memory(source_,
                                                       kronecker_bases(source_, generous_, widths,
                                                                       options_, ordered),
                                                       budget_)),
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
    in_order_.clear();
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

  TruncationGoal goal(double budget) const {
    return {budget, caps_, options_.uncompressed, in_order_, true};
  }

  double keep(Truncation<T> cut) {
    best_ = std::move(cut.result);
    if (!best_.core.absent()) best_.set_error(source_.device(), best_.error.squared_norm());
    broadcast(source_, best_);
    source_.peers().broadcast(cut.loss);
    return cut.loss;
  }

  double truncate(const TuckerData<T>& wide, double budget) {
    best_ = {};
    if (wide.tiling || source_.peers().rank() == 0)
      return keep(truncate_core(source_.device(), wide, goal(budget)));
    // Of a core that every rank holds whole, only the first one's truncation counts.
    const Region<T> region(source_.device(), "pintuck::truncate_core");
    TuckerData<T> awaited = wide;
    awaited.core = {};
    return keep({awaited, 0});
  }

  double slack() const {
    return rounding_slack<T>(
        source_.shape(), source_.device().traits().pieces_in(source_.size() * Index{sizeof(T)}));
  }

  /// Exact bases lose what their spectra say, so only rounding needs room.
  bool truncate_the_tensor() {
    constexpr double usual_rounding = 8 * std::numeric_limits<T>::epsilon();
    const double room = slack() <= most_for_rounding * budget_
                            ? 1.2 * slack()
                            : std::min(usual_rounding, 0.08 * budget_);
    const double aim = std::max(tolerance_ - usual_rounding, 0.0);
    keep(truncate_tensor(source_, goal(0.999 * aim * aim - room)));
    if (best_.ranks() == source_.shape())
      best_ = project_on(source_, std::vector<Basis<T>>(source_.order()));
    best_.report.repairs = repairs_;
    return meets(source_, best_, tolerance_);
  }

  /// Leaves a result in best_. Returns whether it meets the tolerance, and the projection took no
  /// more than `acceptable` of the budget.
  bool truncate_and_check(TuckerData<T> wide, double acceptable) {
    wide.report.repairs = repairs_;
    best_ = wide;
    if (wide.error.surely_above(std::sqrt(acceptable) * tolerance_)) return false;
    if (slack() <= most_for_rounding * budget_) {
      // The truncated result has a slack of its own, and its norm may be off by a part of that.
      truncate(wide, wide.error.room_below(tolerance_, 1.2 * slack()));
      return meets(source_, best_, tolerance_);
    }
    constexpr double usual_rounding = 4 * std::numeric_limits<T>::epsilon();
    // A difference of norms is too coarse here. Guess the projection's error, truncate, and
    // measure the outcome; that one pass also corrects the guess.
    double guess =
        wide.error.likely_square(usual_rounding, budget_)
            .value_or((in_order_.empty() ? guess_for_the_projection : guess_for_lean_bases) *
                      budget_);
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
  Modes in_order_;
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
