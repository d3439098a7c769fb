#include "pintuck/codec/ratio_search.hpp"

#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

/// Looks for the place where a miss, which falls along the way, is zero.
class Secant {
 public:
  Secant(double start, double slope) : next_(start), slope_(slope) {}

  double next() const { return next_; }
  /// The way that takes a miss of one away.
  double slope() const { return slope_; }
  double interval() const { return under_ - over_; }

  void learn(double here, double miss) {
    if (trials_++ > 0) {
      const double seen = miss == last_miss_ ? HUGE_VAL : (last_ - here) / (miss - last_miss_);
      if (seen > 0) slope_ = std::clamp(seen, 0.3, 3 * slope_);
    }
    last_ = here;
    last_miss_ = miss;
    (miss < 0 ? under_ : over_) = here;
    next_ = here + slope_ * miss;
    // It is trusted at first. Later each trial must narrow the interval.
    constexpr int trusted_trials = 4;
    const double edge = interval() / (trials_ <= trusted_trials ? 200 : 10);
    if (std::isfinite(edge) && edge > 0) next_ = std::clamp(next_, over_ + edge, under_ - edge);
  }

 private:
  double next_;
  double slope_;
  double under_ = HUGE_VAL;
  double over_ = -HUGE_VAL;
  double last_ = 0;
  double last_miss_ = 0;
  int trials_ = 0;
};

/// The size is ragged in the RMSE, since each trial chooses forms and bases anew. So the RMSE only
/// comes near, and a stretch of the steps, in which the size is smooth, does the rest. Both count
/// in octaves.
class RatioSearch {
 public:
  RatioSearch(const Job& job, const Statistics& valid, Effort effort)
      : effort_(effort),
        entries_(static_cast<double>(std::max<Index>(valid.valid, 1))),
        budget_(job.budget_in_bytes()),
        aim_((1 - tuning::share_of_a_budget_to_leave / 2) * budget_),
        finest_(finest_error(precision_of(job.type), valid)),
        widest_(widest_error(valid)),
        // These layers code a block again if it exceeds its RMSE.
        may_stretch_(!job.options.keep_sum && !job.type.is_whole()),
        // On real fields, the first bit an entry gains about this many octaves, and each other one.
        by_rmse_(
            std::log2(valid.deviation) - bits(aim_) - 6 * std::pow(std::min(bits(aim_), 1.0), 0.2),
            usual_slope) {}

  /// Finds the start and the slopes.
  void learn_from(const TrialCoder& code_a_sample) {
    if (!code_a_sample) return;
    double rmse = 0;
    double missed = 0;
    for (int trials = 1; trials <= tuning::most_trials_on_a_sample; ++trials) {
      rmse = next_rmse();
      const TrialSize size = code_a_sample({rmse, 1, effort_});
      missed = miss(size);
      if (missed > 0 ? rmse >= widest_ : rmse <= finest_ || size.is_exact) {
        // Just beyond the end, so that rounding cannot make two trials of it.
        by_rmse_ = {std::log2(rmse) + std::copysign(1e-6, missed), by_rmse_.slope()};
        return;
      }
      by_rmse_.learn(std::log2(rmse), missed);
      if (std::abs(by_rmse_.next() - std::log2(rmse)) < tuning::octaves_to_trust_a_sample) break;
    }
    by_rmse_ = {by_rmse_.next(), by_rmse_.slope()};
    if (!may_stretch_) return;
    const double way = std::copysign(tuning::octaves_to_trust_a_sample, missed);
    Secant by_stretch(0, by_rmse_.slope());
    by_stretch.learn(0, missed);
    by_stretch.learn(way, miss(code_a_sample({rmse, std::exp2(way), effort_})));
    slope_of_a_stretch_ = by_stretch.slope();
  }

  /// Whether it has ended with the budget filled, or with nothing left to spend it on.
  bool run(const TrialCoder& code) {
    constexpr int most_trials = 40;
    int chances_to_stretch = may_stretch_ ? 2 : 0;
    for (int trials = 1; trials <= most_trials && !(by_rmse_.interval() < 0.002); ++trials) {
      const double rmse = next_rmse();
      const TrialSize size = code({rmse, 1, effort_});
      if (rmse == 0 || ends_with(size)) return true;
      const double missed = miss(size);
      // Below the input's precision, only the exact values are left to try.
      if (missed < 0 && rmse <= finest_) {
        code({0, 1, effort_});
        return true;
      }
      if (missed > 0 && rmse >= widest_) return false;
      by_rmse_.learn(std::log2(rmse), missed);
      const double slope = slope_of_a_stretch_ > 0 ? slope_of_a_stretch_ : by_rmse_.slope();
      // An RMSE that does not come near has met a jump, which only a longer stretch bridges. That
      // starts from the side that fits, which has the better form.
      const double reach =
          tuning::octaves_to_stretch * (1 + (trials - 1) / (missed < 0 ? 3.0 : 6.0));
      if (chances_to_stretch > 0 && next_rmse() > finest_ && std::abs(slope * missed) < reach) {
        --chances_to_stretch;
        if (stretch(code, rmse, size, slope)) return true;
        // The predictor has no other choices to make.
        if (chances_to_stretch == 0 && of(effort_).takes_the_first_form) return false;
      }
    }
    return false;
  }

 private:
  static constexpr double usual_slope = 0.85;

  bool stretch(const TrialCoder& code, double rmse, const TrialSize& start, double slope) const {
    constexpr int most_trials = 4;
    // A short way is sure enough to aim nearer to the budget.
    const double doubt = 0.004 + std::abs(start.bytes / budget_ - 1) / 8;
    const double lead = miss({std::max(aim_, (1 - doubt) * budget_), false});
    Secant search(0, slope);
    search.learn(0, miss(start) - lead);
    for (int trials = 1; trials <= most_trials && std::abs(search.next()) < 3; ++trials) {
      const TrialSize size = code({rmse, std::exp2(search.next()), effort_});
      if (ends_with(size)) return true;
      // Constants and exact values have no step.
      if (size.bytes == start.bytes) break;
      search.learn(search.next(), miss(size) - lead);
    }
    return false;
  }

  double next_rmse() const {
    return std::max(finest_, std::min(std::exp2(by_rmse_.next()), widest_));
  }
  bool ends_with(const TrialSize& size) const {
    return size.bytes <= budget_ &&
           (size.is_exact || size.bytes >= (1 - tuning::share_of_a_budget_to_leave) * budget_);
  }
  double bits(double bytes) const { return 8 * bytes / entries_; }
  /// An octave of the error costs a bit an entry at high rates, and a share of the bytes at low
  /// ones.
  double miss(const TrialSize& size) const {
    return bits(size.bytes - aim_) + 0.9 * std::log2(size.bytes / aim_);
  }

  Effort effort_;
  double entries_;
  double budget_;
  double aim_;
  double finest_;
  double widest_;
  bool may_stretch_;
  Secant by_rmse_;
  double slope_of_a_stretch_ = 0;  ///< if a sample has shown it
};

}  // namespace

void search_for_a_ratio(const Job& job, const Statistics& valid, const TrialCoder& code_all,
                        const std::function<TrialCoder()>& draw_a_sample) {
  // Where one form cannot fill the budget another may, and the best effort tries them all.
  for (const Effort effort : {job.options.effort, Effort::best}) {
    RatioSearch search(job, valid, effort);
    search.learn_from(draw_a_sample());
    if (search.run(code_all) || of(effort).tries_every_form) return;
  }
}

}  // namespace pintuck::detail::codec
