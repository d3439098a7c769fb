#pragma once

#include "pintuck/core/options.hpp"
#include "pintuck/incremental/pieces.hpp"
#include "pintuck/incremental/preparation.hpp"
#include "pintuck/incremental/time_factor.hpp"

namespace pintuck::detail {

/// All that a history remembers. But for the boxes of the core, it is the same on all ranks.
/// docs/guides/history.md has the method, and the proof of its bound.
struct HistoryState {
  Extents shape;  ///< of a step
  double tolerance = 0;
  Extents max_ranks;  ///< with time first; empty for no cap
  bool per_step = false;
  bool in_floats = false;
  /// All below is of the prepared steps.
  Preparation preparation;

  /// They only ever gain columns.
  std::vector<Tensor<double>> bases;
  /// With `per_step`, it holds each step over its own norm. The first `closed` pieces are rotated
  /// no more.
  std::vector<CorePiece> pieces;
  Index closed = 0;
  /// Slices of the core beyond its columns are single steps.
  TimeFactor time_factor;

  // For each step.
  std::vector<double> times;  ///< NaN for none
  std::vector<double> norms;
  std::vector<double> losses;  ///< to the bases, over the step's norm
  Extents ranks_at_step;       ///< of each basis in turn

  // Norms of what the core holds, and of what it has lost.
  double norm = 0;
  double open_norm = 0;
  double lost_in_space = 0;
  double lost_in_time = 0;
  double open_rounding = 0;
  double closed_rounding = 0;

  double valid_norm = 0;  ///< of all steps, without what was filled in

  Index next_truncation = 0;  ///< in time, when the open pieces have this many slices
  Index truncations = 0;
  Index peak_numbers = 0;

  /// For the filled steps, so that the valid entries are sure to keep the tolerance.
  double aim() const { return tolerance * preparation.valid_share; }
  Index steps() const { return static_cast<Index>(norms.size()); }
  Index slices(Index first_piece = 0) const {
    Index all = 0;
    for (Index i = first_piece; i < count(pieces); ++i) all += pieces[i].slices();
    return all;
  }
  /// With this many slices along time.
  Extents ranks(Index in_time) const {
    Extents all{in_time};
    for (const Tensor<double>& basis : bases) all.push_back(basis.columns());
    return all;
  }
  /// Of a core that has just been rotated, over all steps or with `per_step` for any one.
  double rounding() const {
    return per_step ? std::max(open_rounding, closed_rounding)
                    : std::hypot(open_rounding, closed_rounding);
  }
  HostMatrix dense_time_factor() const {
    return time_factor.dense(slices() - time_factor.columns());
  }
};

}  // namespace pintuck::detail
