#include "pintuck/codec/block/choose.hpp"

#include <algorithm>

#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

bool is_smooth(const Prospect& prospect, const Detail& detail) {
  const double share = detail.share_below(detail.error, 0);
  if (detail.is_an_rmse) return share >= tuning::smooth_share_for_an_rmse;
  if (prospect.bits <= tuning::many_bits_for_a_bound)
    return share >= tuning::smooth_share_for_a_bound;
  return share >= tuning::smooth_share_at_many_bits &&
         detail.share_below(detail.error, 1) >= tuning::fairly_smooth_share;
}

/// From samples alone, so that the block is coded once.
bool transform_may_win(const Prospect& prospect, const Detail& detail) {
  const double flat = prospect.flat_share;
  if (flat > tuning::flat_share_for_lorenzo && prospect.bits > tuning::bits_beside_flat_regions)
    return detail.share_below(detail.error, 0) - flat >=
           tuning::smooth_share_beside_flat_regions * (1 - flat);
  if (prospect.bits <=
      (detail.is_an_rmse ? tuning::few_bits_for_an_rmse : tuning::few_bits_for_a_bound))
    return true;
  return is_smooth(prospect, detail) ||
         detail.share_below(tuning::faint_share_of_a_residual * detail.usual_residual, 0) >=
             (detail.is_an_rmse ? tuning::faint_share_for_an_rmse
                                : tuning::faint_share_for_a_bound) ||
         detail.looks_low_rank();
}

}  // namespace

OfAnEffort of(Effort effort) {
  if (effort == Effort::fast)
    return {1 << 24, 64, 25, 256, 3000, {0.96, 10}, {0.96, 10}, true, false};
  if (effort == Effort::standard)
    return {1 << 22, 128, 40, 160, 6000, {0.98, 10}, {0.98, 10}, false, false};
  return {1 << 24,     128,   40,  16, 30000, {1 - tuning::share_that_may_be_left, 12},
          {0.992, 24}, false, true};
}

// Entries on a box's faces lack neighbours, and take about a bit more. The default effort fills
// eight lanes even so, since it has other forms to fall back on. The fast effort reaches 16,384 at
// 2^24 entries, to fill a GPU, and has few until near that size.
Index boxes_for(Index entries, Effort effort) {
  if (effort == Effort::best)
    return std::max(std::clamp<Index>(entries >> 18, 1, 8), entries >> 19);
  if (effort == Effort::standard)
    return std::max(std::clamp<Index>(entries >> 13, 8, 32), entries >> 16);
  const Index sixtyfourths = entries >> 18;
  return std::max({std::clamp<Index>(entries >> 11, 4, 32), std::min<Index>(entries >> 15, 64),
                   sixtyfourths * sixtyfourths * sixtyfourths / 16});
}

// The adaptive coder takes fewer bytes, and its time goes by the entries that are not zero, where
// the lane coder's goes by all.
bool suits_lanes(Index entries, Index nonzeros, Effort effort) {
  if (effort == Effort::best) return false;
  return nonzeros > (effort == Effort::fast ? 512 : 20000) && nonzeros > entries / 12;
}

bool is_cheap_to_learn(Index length, Index entries) {
  return length * length * tuning::block_over_gram_matrix <= entries;
}

Forms choose_forms(const Prospect& prospect, const Detail& detail, Effort effort) {
  const bool predicts = prospect.suits_the_predictor;
  const bool is_flat = prospect.flat_share > tuning::flat_share_for_lorenzo ||
                       prospect.flat_share * prospect.bits > tuning::flat_bits_for_lorenzo;
  const bool is_small = prospect.entries < tuning::entries_for_lanes_alone;
  const double doubt =
      effort == Effort::best || is_small || is_flat ? tuning::doubt_in_a_prediction : 1;
  if (effort == Effort::best) return {true, false, prospect.bits / doubt, doubt, Forms::always};
  // A sample has no faces, and fits its own weights.
  const double missed = tuning::bits_that_a_sample_misses * (1 - prospect.flat_share);
  const double bits = prospect.bits + std::min(2 * prospect.bits, missed);
  if (!predicts) return {true, effort == Effort::standard, bits, doubt, Forms::always};
  if (effort == Effort::fast) return {false, false, bits, doubt, Forms::as_a_last_resort};
  return {is_small || transform_may_win(prospect, detail), false, bits, doubt,
          is_small  ? Forms::always
          : is_flat ? Forms::if_within_reach
                    : Forms::as_a_last_resort};
}

bool tries_lorenzo_for_exact_values(const Prospect& prospect, bool is_table, bool within_reach,
                                    Effort effort) {
  const bool is_sparse = is_table || prospect.flat_share > tuning::flat_share_for_lorenzo ||
                         prospect.entries < tuning::entries_for_lanes_alone;
  return effort == Effort::best || (within_reach && (!prospect.suits_the_predictor ||
                                                     (is_sparse && effort == Effort::standard)));
}

}  // namespace pintuck::detail::codec
