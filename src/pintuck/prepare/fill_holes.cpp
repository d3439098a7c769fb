#include "pintuck/prepare/fill_holes.hpp"

#include <algorithm>

#include "pintuck/prepare/hole_filler.hpp"

namespace pintuck::detail {
namespace {

/// Looser targets that lead up to `target`. Starting at the target itself would learn the first
/// fill's errors as if they were data.
std::vector<Target> ladder(const Target& target, const Statistics& valid, double error_in_holes,
                           int most_rungs) {
  constexpr double rungs_per_halving = 2;
  // The first rung is well above the first fill's error, but keeps more than the mean.
  constexpr double least_span = 2;
  constexpr double first_over_error_in_holes = 1.5;
  constexpr double loosest_over_spread = 0.7;
  const double span =
      target.tolerance
          ? std::min(loosest_over_spread * valid.deviation / valid.rms(),
                     std::max(least_span * *target.tolerance,
                              first_over_error_in_holes * error_in_holes)) /
                *target.tolerance
          : static_cast<double>(*std::max_element(target.ranks.begin(), target.ranks.end()));
  const int rungs =
      span > 1
          ? std::min(most_rungs, static_cast<int>(std::ceil(std::log2(span) * rungs_per_halving)))
          : 0;
  std::vector<Target> targets;
  for (int rung = rungs; rung >= 0; --rung) {
    const double looser = rung > 0 ? std::pow(span, static_cast<double>(rung) / rungs) : 1;
    Target& step = targets.emplace_back(target);
    if (step.tolerance) {
      *step.tolerance *= looser;
    } else {
      for (Index& rank : step.ranks)
        rank = static_cast<Index>(std::ceil(static_cast<double>(rank) / looser - 1e-9));
    }
  }
  return targets;
}

/// Decides which rounds are run.
class FillSchedule {
 public:
  FillSchedule(HoleFiller& filler, Options options, int rounds)
      : filler_(filler), quick_(std::move(options)), rounds_left_(rounds) {
    quick_.method = Method::automatic;
    quick_.hooi_sweeps = 0;
  }

  /// Stays on each rung but the last until the fill has settled.
  void descend(const std::vector<Target>& rungs) {
    // What the rungs leave unsettled adds up.
    const double settled_share = std::max(0.35 / count(rungs), 0.03);
    for (int i = 0; i + 1 < count(rungs); ++i) {
      for (int left = std::max(1, rounds_left_ / (count(rungs) - i + 1)); left > 0; --left) {
        const double error = advance(rungs[i]).error;
        const bool meets_the_next =
            error < std::sqrt(1 - holes_share_) * rungs[i + 1].tolerance.value_or(0);
        if (holes_share_ < settled_share || meets_the_next) break;
      }
    }
  }

  /// Goes on while the rounds pay: in stored numbers for a tolerance, and in error for ranks.
  /// Returns the best that meets the target.
  std::optional<FillRound> settle(const Target& target) {
    constexpr double least_gain = 0.01;
    constexpr double settled_share = 0.04;
    constexpr double settled_gain = 0.05;
    const int most_idle_rounds = target.tolerance ? 2 : 3;
    const auto cost_of = [&](const FillRound& round) {
      return target.tolerance ? static_cast<double>(round.model.stored_numbers()) : round.error;
    };
    std::optional<FillRound> best;
    double least_cost = HUGE_VAL;
    bool is_settled = false;
    for (int idle = 0; rounds_left_ > 0;) {
      const Target aim = is_settled ? target : with_leeway(target);
      FillRound round = advance(aim);
      const double cost = cost_of(round);
      const double gain = least_cost > 0 ? 1 - cost / least_cost : 0;
      least_cost = std::min(least_cost, cost);
      idle = gain > least_gain ? 0 : idle + 1;
      is_settled = idle >= most_idle_rounds ||
                   (target.tolerance && holes_share_ < settled_share && gain < settled_gain);
      const bool is_met = round.error <= target.tolerance.value_or(HUGE_VAL);
      if (is_met && (!best || cost < cost_of(*best))) best = std::move(round);
      if (is_settled && (is_met || aim.tolerance == target.tolerance)) break;
    }
    return best;
  }

 private:
  FillRound advance(const Target& target) {
    --rounds_left_;
    FillRound round = filler_.advance(target, quick_);
    holes_share_ = round.holes_share;
    return round;
  }

  /// What is lost in the holes is no error, so a round may lose that much more.
  Target with_leeway(Target target) const {
    constexpr double share_in_the_next_round = 0.7;
    constexpr double most_leeway = 1.1;
    const double leeway =
        std::clamp(0.999 / std::sqrt(1 - share_in_the_next_round * holes_share_), 1.0, most_leeway);
    if (target.tolerance && *target.tolerance * leeway < 1) *target.tolerance *= leeway;
    return target;
  }

  HoleFiller& filler_;
  Options quick_;
  int rounds_left_;
  double holes_share_ = 0;
};

}  // namespace

Model<double> decompose_with_holes(Source<double>& holed, const Statistics& valid,
                                   const Target& target, const Options& options,
                                   const Decomposer& decompose) {
  // Each round reads the data about three times, so large data gets few.
  constexpr Index affordable_entries = Index{1} << 29;
  // Beyond 40 rounds the stored numbers fall by under a tenth, which pays only where rounds are
  // quick.
  const Index useful_rounds = holed.size() <= Index{1} << 20 ? 100 : 40;
  const int most_rounds =
      static_cast<int>(std::clamp<Index>(affordable_entries / holed.size(), 6, useful_rounds));

  HoleFiller filler(holed, valid, options.weights, decompose);
  if (valid.valid > 0) {
    const double holes_over_valid =
        static_cast<double>(holed.size() - valid.valid) / static_cast<double>(valid.valid);
    FillSchedule schedule(filler, options, most_rounds);
    schedule.descend(
        ladder(target, valid, filler.first_error() * std::sqrt(holes_over_valid), most_rounds / 2));
    std::optional<FillRound> best = schedule.settle(target);
    if (best && options.method == Method::automatic && options.hooi_sweeps == 0) {
      filler.measure(best->model);
      if (best->model.about().error.within(target.tolerance.value_or(HUGE_VAL)))
        return std::move(best->model);
    }
  }
  Target aim = target;
  for (int tries = 3;; --tries) {
    Model<double> model = filler.attempt(aim, options);
    filler.measure(model);
    if (!target.tolerance || model.about().error.within(*target.tolerance) || tries == 1)
      return model;
    aim.tolerance = model.about().error.corrected_aim(*aim.tolerance, *target.tolerance);
  }
}

}  // namespace pintuck::detail
