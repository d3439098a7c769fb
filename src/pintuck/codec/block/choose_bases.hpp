#pragma once

#include "pintuck/codec/block/choices.hpp"
#include "pintuck/codec/block/step_search.hpp"

namespace pintuck::detail::codec {

struct BasisGoal {
  double squared_norm;   ///< of the block
  double squared_error;  ///< to be spent; only a guess if the step is given
  std::optional<double> step;
  bool may_truncate;
  Modes untouched;
  std::uint64_t seed;
  Effort effort;
  Modes low_rank_modes;
  const TransformedChoices* before;  ///< if not null, the search starts there and is short
  double step_before;                ///< the first to try, if none is given
};

/// A block in the Tucker format, before its core is rounded.
template <class T>
struct Transformed {
  Bases<T> bases;
  Tensor<T> core;
  double loss = 0;          ///< the squares outside the bases, or an estimate
  StepSearch search = {1};  ///< with a step that about meets the goal
};

/// Starts from fixed bases, and then lets sampled fibers of the core choose again, mode by mode.
/// The block is overwritten.
template <class T>
Transformed<T> choose_bases(Workspaces& spaces, const Tensor<T>& block, const BasisGoal& goal);

}  // namespace pintuck::detail::codec
