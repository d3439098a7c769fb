#include "pintuck/cross/search.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/core/error.hpp"
#include "pintuck/cross/checks.hpp"
#include "pintuck/cross/small_algebra.hpp"
#include "pintuck/cross/sweeps.hpp"

namespace pintuck::detail::cross {
namespace {

constexpr Index steering_points = 100;  // in each of the first sweeps
constexpr int sweeps_with_new_points = 4;
constexpr Index least_final_points = 1000;
constexpr Index most_final_points = 8000;
constexpr int most_sweeps = 200;
constexpr Index first_columns = 4;
constexpr Index worst_columns = 2;
constexpr Index start_points_in_a_sweep = 16;

// Fractions of the tolerance.
constexpr double for_the_nodes = 0.08;
constexpr double worth_a_final_check = 0.4;
constexpr double for_the_fit = 0.6;

class Search {
 public:
  Search(const Extents& shape, const Tree& tree, const Goal& goal,
         const EntryCache::Evaluate& evaluate)
      : goal_(goal),
        cache_(shape, evaluate),
        draws_(goal.seed),
        best_{shape, tree},
        steering_{{tree.order()}},
        for_a_final_check_(
            std::clamp<Index>(goal.most_evaluations / 16 * 4, 4, least_final_points)) {}

  Found run(const host::Workers& workers) {
    std::optional<double> error;
    bool ran_out = false;
    try {
      cache_.limit = goal_.most_evaluations - for_a_final_check_;
      error = sweep(workers);
    } catch (const OutOfEvaluations&) {
      ran_out = true;
    }
    if (best_.bases.empty())
      throw ToleranceNotMet(text("max_evaluations is ", goal_.most_evaluations,
                                 ", which is too few for a first approximation"),
                            1);
    cache_.limit = goal_.most_evaluations;
    if (!error) error = (steering_ = final_check(best_)).judge(best_, 0).error;
    Found found{best_, *error, cache_.evaluations(), ran_out};
    if (steering_.is_whole && *error > for_the_fit * goal_.tolerance)
      found.whole = steering_.values;
    return found;
  }

 private:
  /// Of the start points that are no columns yet: those that the fit misses most, if it misses any.
  Points adopt_start_points(const NestedBases& fit) {
    const Points& given = goal_.start_points;
    Points adopted{given.order};
    if (given.size() == 0) return adopted;
    const std::vector<double> values = cache_.at(given);
    const std::vector<double> fitted = fit.at(given).over_the_rms;
    const double allowed = goal_.tolerance > 0 ? goal_.tolerance : goal_.epsilon;
    std::vector<std::pair<double, Index>> missed;
    for (Index p = 0; p < given.size(); ++p) {
      const double miss = std::abs(values[p] - fit.rms * fitted[p]);
      if (!is_adopted_[p] &&
          (fit.rms == 0 || miss > allowed * std::max(std::abs(values[p]), fit.rms)))
        missed.emplace_back(-miss, p);
    }
    std::sort(missed.begin(), missed.end());
    missed.resize(std::min<std::size_t>(missed.size(), start_points_in_a_sweep));
    for (const auto& [miss, p] : missed) {
      is_adopted_[p] = true;
      adopted.add(given[p]);
    }
    return adopted;
  }

  /// A longer search has more to miss, and can afford a longer check.
  Checks final_check(const NestedBases& fit) {
    constexpr Index share_of_all = 8;
    const Index spent = cache_.evaluations();
    const Index points = std::min({spent / share_of_all, cache_.limit - spent, most_final_points});
    return Checks::thorough(fit, std::max(points / 4 * 4, for_a_final_check_), draws_, cache_);
  }

  /// Returns the error of the best fit, if a final check has settled it.
  std::optional<double> sweep(const host::Workers& workers) {
    const Points always = adopt_start_points(best_);
    steering_ = Checks::drawn(best_, std::min(steering_points, for_a_final_check_), draws_, cache_);
    Points first = steering_.judge(best_, first_columns / 2).worst;
    first.add(best_.draw(first_columns - first.size(), draws_));
    Sweeps sweeps(best_.shape, best_.tree, goal_.caps, always, first, workers);
    double rms = norm_of(steering_.values.data(), steering_.points.size()) /
                 std::sqrt(static_cast<double>(steering_.points.size()));
    for (int round = 0; round < most_sweeps && !has_stalled(); ++round) {
      const NestedBases fit = sweeps.fit(cache_, std::max(cut_, least_cut()), rms);
      if (fit.rms > 0) rms = fit.rms;
      if (best_.rms == 0) best_ = fit;
      if (steering_.certain == 0 && (round < sweeps_with_new_points || idle_ > 0))
        steering_.add(
            Checks::drawn(fit, fit.rms > 0 ? steering_points : least_final_points, draws_, cache_));
      Checks::Verdict verdict = steering_.judge(fit, worst_columns);
      const bool looks_good = verdict.error <= worth_a_final_check * goal_.tolerance;
      const Points adopted =
          looks_good || idle_ > 0 ? adopt_start_points(fit) : Points{always.order};
      if (adopted.size() > 0) {
        sweeps.keep_too(adopted);
        least_error_ = HUGE_VAL;
      } else if (looks_good) {
        best_ = fit;
        steering_ = final_check(fit);
        verdict = steering_.judge(fit, worst_columns);
        if (verdict.error <= for_the_fit * goal_.tolerance) return verdict.error;
        if (steering_.is_whole) return verdict.error;
        least_error_ = HUGE_VAL;
      }
      take_stock(fit, verdict.error, sweeps.are_growing() && fit.rms > 0);
      sweeps.choose_columns(fit, verdict.worst, draws_);
    }
    return std::nullopt;
  }

  /// Keeps the best fit, and lowers the cut where that is what holds the error up.
  void take_stock(const NestedBases& fit, double error, bool ranks_are_growing) {
    // An earlier fit may have looked better only because the points were fewer.
    if (error >= least_error_) least_error_ = steering_.judge(best_, 0).error;
    if (error < least_error_) best_ = fit;
    constexpr double progress = 0.9;
    idle_ = error < progress * least_error_ || ranks_are_growing ? 0 : idle_ + 1;
    least_error_ = std::min(least_error_, error);
    if (goal_.tolerance == 0) {
      cut_ = std::min(cut_, cut_for(least_error_ / 4));
    } else if (error > last_error_ / 2 && !ranks_are_growing) {
      cut_ /= 2;
    }
    last_error_ = error;
  }

  double cut_for(double error) const {
    return for_the_nodes * error / std::sqrt(static_cast<double>(best_.tree.size()));
  }
  double least_cut() const { return 2 * goal_.epsilon; }
  /// A tolerance is worth more patience, while the cut can still fall.
  bool has_stalled() const { return idle_ >= (goal_.tolerance > 0 && cut_ > least_cut() ? 8 : 3); }

  const Goal& goal_;
  EntryCache cache_;
  Draws draws_;
  NestedBases best_;
  Checks steering_;
  Index for_a_final_check_;
  double cut_ = cut_for(goal_.tolerance > 0 ? goal_.tolerance : 0.01);
  double least_error_ = HUGE_VAL;
  double last_error_ = HUGE_VAL;
  std::vector<bool> is_adopted_ = std::vector<bool>(goal_.start_points.size());
  int idle_ = 0;  ///< sweeps without progress
};

}  // namespace

Found search(const Extents& shape, const Tree& tree, const Goal& goal,
             const EntryCache::Evaluate& evaluate, const host::Workers& workers) {
  return Search(shape, tree, goal, evaluate).run(workers);
}

}  // namespace pintuck::detail::cross
