#pragma once

// The forms that hold another block. Each meets one part of a goal, and passes the rest on. From
// the outside in they are: kept values, an adjustment, signs, the zeros again as kept values, and
// the logarithm.

#include "pintuck/codec/block/values.hpp"

namespace pintuck::detail::codec {

/// Picks the outermost layer that the goal still needs, or codes the values.
template <class V>
CodedBlock encode_layers(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                         const Goal& goal);
template <class V>
void decode_layers(Workspaces& spaces, Reader& in, const Tensor<V>& out, int depth);

/// With holes in place of the kept values, which it counts.
template <class V>
Tensor<V> without_kept(Workspace<V>& work, const Tensor<V>& x, const std::vector<double>& kept,
                       BlockSurvey& survey);

/// For a kept sum, or for whole numbers.
template <class V>
CodedBlock encode_adjusted(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                           const Goal& goal);
template <class V>
void decode_adjusted(Workspaces& spaces, Reader& in, const Tensor<V>& out, int depth);

/// For a relative bound, on a block without zeros.
template <class V>
CodedBlock encode_logarithm(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                            const Goal& goal);
template <class V>
void decode_logarithm(Workspaces& spaces, Reader& in, const Tensor<V>& out);
/// Below it, the absolute allowance of a relative goal is the larger. 0 if there is none.
template <class V>
double knee_of(const Goal& goal) {
  const double knee = goal.max_error.value_or(0) / goal.rel_error.value_or(1);
  return goal.max_error.value_or(0) < 0x1p10 * std::numeric_limits<V>::denorm_min()
             ? 0
             : std::min(knee, std::numeric_limits<double>::max());
}

inline Goal without_loss(const Goal& goal) {
  Goal exact{};
  exact.options.effort = goal.effort();
  exact.precision = goal.precision;
  return exact;
}

/// `head` and then the inner block, with that one's errors.
inline CodedBlock wrapped(Writer head, CodedBlock inner) {
  head.append(inner.bytes);
  inner.bytes = std::move(head.bytes);
  inner.decoded = {};
  return inner;
}

/// Takes the decoded values out of the block, or else decodes it.
template <class V>
Tensor<V> take_decoded(Workspaces& spaces, CodedBlock& coded, const Extents& extents) {
  const auto decoded = std::exchange(coded.decoded, {});
  if (const auto* y = std::get_if<Tensor<V>>(&decoded)) return *y;
  Tensor<V> y = spaces.of<V>().take(extents);
  decode_block(spaces, coded.bytes, y);
  return y;
}

/// What adjusted values y would lose of x.
template <class V>
struct AdjustedErrors {
  EntryErrors errors;
  double mean_size = 0;
  Index outside = 0;

  AdjustedErrors(Workspace<V>& work, const Tensor<V>& x, const Tensor<V>& y,
                 const Statistics& valid, const coding::Adjustment& adjustment, const Goal& goal) {
    const double scale = scale_for_variation(std::max(-valid.low, valid.high));
    const double absolute = goal.max_error.value_or(goal.rel_error ? 0 : HUGE_VAL);
    coding::Residual r{};
    for (const auto& part :
         work.collect(coding::Adjust<V>{values_of(y), values_of(x), x.size(), adjustment, scale,
                                        absolute, goal.rel_error.value_or(0)})) {
      r.add(part.residual);
      mean_size += part.sizes / static_cast<double>(valid.valid) / scale;
      outside += part.outside;
    }
    errors = EntryErrors::of_sums(valid.valid, r.squares, r.largest, r.sum, scale);
  }
};

}  // namespace pintuck::detail::codec
