#pragma once

// The forms of a block without a transform. They win on rough fields, constant regions and tight
// targets, and every backend decodes them to the same bits.

#include "pintuck/codec/block/neighbour_sample.hpp"
#include "pintuck/codec/block/values.hpp"

namespace pintuck::detail::codec {

template <class T>
double bytes_for_values(const Block<T>& block, const std::optional<CodedBlock>& rival) {
  return rival ? static_cast<double>(rival->size()) - static_cast<double>(block.mask.size())
               : HUGE_VAL;
}

/// If one value meets the goal.
template <class T>
std::optional<CodedBlock> encode_as_constant(Workspace<T>& work, const Block<T>& block,
                                             const Goal& goal);

/// A uniform quantiser that about meets the goal, and a predictor for its indices.
struct Rounding {
  coding::ValueQuantiser quantiser;
  coding::LaneGrid grid;
  Fit fit;
};

/// Nothing if the indices are too large for the lane coder.
template <class T>
std::optional<Rounding> plan_rounding(const Workspace<T>& work, const Block<T>& block,
                                      const Goal& goal, const NeighbourSample<T>& sample);
template <class T>
std::optional<CodedBlock> encode_predicted(Workspace<T>& work, const Block<T>& block,
                                           const Goal& goal,
                                           const coding::ValueQuantiser& quantiser,
                                           const PredictedChoices& choices);

/// With the choices for an earlier block.
template <class T>
std::optional<CodedBlock> encode_predicted(Workspace<T>& work, const Block<T>& block,
                                           const Goal& goal, const PredictedChoices& choices);
template <class T>
std::optional<CodedBlock> encode_by_lorenzo(Workspace<T>& work, const Block<T>& block,
                                            const Goal& goal, const Lorenzo& lorenzo);

/// These two give nothing where a sample shows that they would not beat `rival`.
template <class T>
std::optional<CodedBlock> encode_by_lorenzo(Workspace<T>& work, const Block<T>& block,
                                            const Goal& goal,
                                            const std::optional<CodedBlock>& rival);
/// Keeps every bit, in no more bytes than the values take.
template <class T>
std::optional<CodedBlock> encode_exactly(Workspace<T>& work, const Block<T>& block,
                                         const Goal& goal, const NeighbourSample<T>& sample,
                                         const std::optional<CodedBlock>& rival);

template <class T>
void decode_predicted(Workspace<T>& work, const Tensor<T>& holes, Reader& in, const Tensor<T>& out);
template <class T>
void decode_by_lorenzo(Workspace<T>& work, bool to_float, Reader& in, const Tensor<T>& out);
template <class T>
void decode_packed(Workspace<T>& work, bool has_holes, Reader& in, const Tensor<T>& out);

}  // namespace pintuck::detail::codec
