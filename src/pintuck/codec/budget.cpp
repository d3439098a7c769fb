#include "pintuck/codec/budget.hpp"

#include <numeric>

#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

/// The options of the whole tensor, for a block that has only these of its modes.
Options for_modes(Options options, const Modes& modes) {
  const auto renumbered = [&](const Modes& old) {
    Modes kept;
    for (const int mode : old) {
      if (contains(modes, mode))
        kept.push_back(
            static_cast<int>(std::find(modes.begin(), modes.end(), mode) - modes.begin()));
    }
    return kept;
  };
  options.uncompressed = renumbered(options.uncompressed);
  options.mode_order = renumbered(options.mode_order);
  if (options.sample_counts.size() > 1)
    options.sample_counts = select(options.sample_counts, modes);
  return options;
}

/// With room for the rounding of its mean and of the survey's sums.
double most_for_a_constant(const Statistics& rest) {
  return rest.low < rest.high
             ? 1.001 * rest.deviation + std::numeric_limits<float>::epsilon() * std::abs(rest.mean)
             : 0;
}

}  // namespace

Precision precision_of(const ValueType& type) {
  constexpr double half_epsilon = 0x1p-10;
  const ScalarType part = type.stored.part();
  Precision precision{0, type.offset, type.scale, !type.is_whole()};
  if (part.kind == 'f')
    precision = {part.bytes == 2   ? half_epsilon
                 : part.bytes == 4 ? std::numeric_limits<float>::epsilon()
                                   : std::numeric_limits<double>::epsilon()};
  precision.width = type.width();
  return precision;
}

Extents calm_first(const Survey& survey) {
  Extents order(survey.blocks.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) {
    return survey.blocks[a].rest.deviation < survey.blocks[b].rest.deviation;
  });
  return order;
}

Budget::Budget(const Job& job, const Survey& survey, const std::optional<RatioTrial>& trial)
    : blocking_(job.blocking), survey_(survey), is_a_trial_(trial.has_value()) {
  const Target& target = job.target;
  const Statistics& all = survey.counted;
  const Statistics& meant = survey.meant;
  goal_.options = job.options;
  goal_.options.keep = survey.kept;
  goal_.precision = precision_of(job.type);
  if (trial) {
    goal_.options.effort = trial->effort;
    goal_.stretch = trial->stretch;
  }
  if (!target.bounds_the_error()) {
    goal_.ranks = one_for_each(target.ranks, count(blocking_.shape), "ranks", "modes");
    return;
  }
  goal_.whole_numbers = job.type.is_whole();
  if (target.rel_error.value_or(0) > 0) {
    goal_.rel_error = target.rel_error;
    goal_.max_error = target.max_error;
    return;
  }
  if (all.valid == 0 || (target.rel_error && !target.max_error)) return;
  const double allowed =
      trial ? trial->rmse
      : target.max_error
          ? *target.max_error
          : ErrorFigure::allowed_rmse(target, meant.rms(), meant.half_range()) *
                std::sqrt(static_cast<double>(meant.valid) / static_cast<double>(all.valid));
  // Subnormal numbers have too few digits to share an error out.
  constexpr double least_to_share = 0x1p20 * std::numeric_limits<double>::denorm_min();
  const double precision = std::max(finest_error(goal_.precision, all),
                                    target.max_error ? std::abs(goal_.precision.step) / 2 : 0);
  if (allowed < precision || allowed < (target.max_error ? 0 : least_to_share) || allowed == 0)
    return;
  goal_.max_error = target.max_error;
  // Two backends may round an entry to different floats, and the directory rounds its figures up.
  constexpr double share_to_spend = 0.9995;
  if (!target.max_error) share_out(share_to_spend * allowed);
}

/// Every entry that may change gets the same error. A block that varies by less than that is a
/// constant, and leaves the rest of its share to the others.
void Budget::share_out(double allowed) {
  const std::vector<BlockSurvey>& blocks = survey_.blocks;
  const Extents order = calm_first(survey_);
  allowed_ = allowed;
  Index open = survey_.all.rest.valid;
  EntryErrors settled{survey_.counted.valid - open};
  for (const Index block : order) {
    const Statistics& rest = blocks[block].rest;
    if (rest.valid == open || !(most_for_a_constant(rest) <= settled.room_for(open, allowed)))
      break;
    settled.merge({rest.valid, most_for_a_constant(rest)});
    open -= rest.valid;
  }
  goal_.rmse = settled.room_for(open, allowed);
  // The bytes of a block grow with its entries, and with the logarithm of its variation.
  const auto bits = [&](Index block) {
    return static_cast<double>(blocks[block].rest.valid) *
           std::log1p(blocks[block].rest.deviation / allowed);
  };
  if (blocks.size() > 1)
    held_back_ = *std::max_element(order.begin(), order.end(),
                                   [&](Index a, Index b) { return bits(a) < bits(b); });
}

Goal Budget::of_block(Index block) const {
  const Box box = blocking_.box(block);
  const Modes modes = blocking_.coded_modes(box);
  Goal goal = goal_;
  goal.options = for_modes(goal_.options, modes);
  if (!goal.ranks.empty()) goal.ranks = select(goal.ranks, modes);
  if (!goal.rmse) return goal;
  const Statistics& rest = survey_.blocks[block].rest;
  const Index valid = survey_.valid_in(block);
  const double own = held_back_ < 0 ? *goal.rmse : std::min(*goal.rmse, most_for_a_constant(rest));
  goal.rmse = own * std::sqrt(static_cast<double>(rest.valid) /
                              static_cast<double>(std::max<Index>(valid, 1)));
  // On a small block a try is cheap, and the last bytes count.
  const OfAnEffort effort = of(goal.effort());
  goal.window = box.size() > tuning::small_block ? effort.window : effort.window_of_a_small_block;
  return goal;
}

std::optional<Goal> Budget::corrected(EntryErrors others, const EntryErrors& own) const {
  // A trial need not land on its RMSE.
  if (is_a_trial_) return std::nullopt;
  // Fills are among the entries, and have no share of the error.
  const double allowed = allowed_ * std::sqrt(static_cast<double>(survey_.counted.valid) /
                                              static_cast<double>(others.entries + own.entries));
  Goal goal = of_block(held_back_);
  goal.rmse = others.room_for(own.entries, allowed);
  others.merge(own);
  if (others.spent() >= std::sqrt(1 - 1.25 * tuning::share_that_may_be_left) * allowed)
    return std::nullopt;
  return goal;
}

}  // namespace pintuck::detail::codec
