#pragma once

// All that depends on the effort. Nothing here touches a block.

#include <functional>

#include "pintuck/core/options.hpp"

namespace pintuck::detail::codec {

/// The share of a squared error that a search must reach, and the tries that it has. A lower share
/// costs bytes.
struct Window {
  double least_share = 0.97;
  int tries = 6;
};

struct OfAnEffort {
  /// Each block pays for its own bases, but threads gain most on whole blocks. A fast block is
  /// shared well, and a GPU wants it large.
  Index block_entries;
  /// The working memory, for deciding how many blocks are coded at once.
  Index bytes_for_an_entry;
  /// Of the predictor. Beyond 24, each tap saves about a tenth of a percent.
  int taps;
  /// The entries that the predictor is fitted on: one in this many, and at most so many.
  Index entries_for_a_sample;
  Index most_samples;
  Window window;
  Window window_of_a_small_block;
  /// It searches for nothing, and so suits a GPU.
  bool takes_the_first_form;
  /// Also more steps and larger samples, and always the adaptive coder.
  bool tries_every_form;
};
OfAnEffort of(Effort effort);

/// Of the lane coder.
Index boxes_for(Index entries, Effort effort);
bool suits_lanes(Index entries, Index nonzeros, Effort effort);

/// Whether a basis for a mode of this length can be fitted on the few fibers that judge it.
bool is_cheap_to_learn(Index length, Index entries);

/// What a sample shows of the integers under one quantiser.
struct Prospect {
  Index entries;
  bool suits_the_predictor;
  double bits = 0;  ///< for an entry that is predicted
  double flat_share = 0;
};

/// Further samples, which are drawn only if the choice hangs on them.
struct Detail {
  double error;
  bool is_an_rmse;
  double usual_residual;
  std::function<bool()> looks_low_rank;
  /// The share of the places that has no detail above this size, in the smoothest mode or, with a
  /// 1, in the next.
  std::function<double(double, int)> share_below;
};

/// The lossy forms to try. The predicted one is tried if it is within reach of the best so far.
struct Forms {
  bool transformed;
  bool learns_in_every_mode;  ///< else a costly basis is learned only in a mode of low rank
  double predicted_bits;      ///< the least that an entry is likely to take
  double doubt;               ///< the factor by which the Lorenzo form may beat the sample's bits
  /// Any form is the last resort.
  enum { as_a_last_resort, if_within_reach, always } lorenzo;
};
Forms choose_forms(const Prospect& prospect, const Detail& detail, Effort effort);

/// For a block without loss, or one whose integers index a table.
bool tries_lorenzo_for_exact_values(const Prospect& prospect, bool is_table, bool within_reach,
                                    Effort effort);

}  // namespace pintuck::detail::codec
