#include "pintuck/codec/block/quantised_block.hpp"

#include "pintuck/codec/block/indices.hpp"
#include "pintuck/codec/block/step_search.hpp"
#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::ValueQuantiser;

/// With the step that meets the goal if the rounding errors are spread evenly.
template <class T>
std::optional<ValueQuantiser> uniform_quantiser(const Block<T>& block, const Goal& goal) {
  const Statistics& valid = block.valid;
  // Rounding to the output's type adds half a gap, but at most doubles an error.
  const double bound = goal.max_error.value_or(0) * (1 - std::ldexp(1.0, 1 - step_bits));
  const double gaps = block.finish.to_float ? 1 : 4;
  const double share = (3 + goal.window.least_share) / 4;
  const double step = goal.rmse ? std::sqrt(12 * share) * *goal.rmse
                                : std::max(2 * (bound - gaps * block.spacing()), bound);
  if (!(step > 0 && std::isfinite(step))) return std::nullopt;
  // Constant regions are mostly at zero or at the least value.
  return ValueQuantiser{ValueQuantiser::uniform,
                        goal.origin.value_or(valid.low < 0 && valid.high >= 0 ? 0 : valid.low),
                        shortened(step, step_bits), block.finish};
}

/// Sets the step for the whole block. Nothing if none meets the goal.
template <class T>
std::optional<Indices<T>> indices_within(Workspace<T>& work, const Block<T>& block,
                                         const Goal& goal, ValueQuantiser& quantiser,
                                         bool for_lanes) {
  const Phase phase(work, "pintuck::quantise_values");
  std::optional<Indices<T>> indices;
  const auto round = [&](double step) {
    if (indices && quantiser.step == step) return indices->residual.squares;
    quantiser.step = step;
    const bool in_vectors =
        (for_lanes || !block.has_holes()) && has_short_indices(block, quantiser);
    return indices.emplace(work, block.x, quantiser, block.scale, in_vectors).residual.squares;
  };
  StepSearch search{quantiser.step};
  const double budget = block.scaled_squares(goal.rmse.value_or(0));
  if (goal.rmse && !(budget > 0 && search.run(round, goal.window.least_share * budget, budget,
                                              goal.window.tries)))
    return std::nullopt;
  round(search.stretched(goal.stretch));
  if (!(indices->residual.largest / block.scale <= goal.max_error.value_or(HUGE_VAL)) ||
      (for_lanes && !has_short_indices(block, quantiser)))
    return std::nullopt;
  return indices;
}

template <class T>
std::optional<CodedBlock> by_differences(Workspace<T>& work, const Block<T>& block,
                                         const Goal& goal, const ValueQuantiser& quantiser,
                                         const Lorenzo& lorenzo) {
  Levels<T> levels{quantiser};
  const auto indices = indices_within(work, block, goal, levels.quantiser, false);
  if (!indices) return std::nullopt;
  CodedBlock coded = in_lorenzo_form(work, block, levels, *indices, lorenzo);
  coded.choices.form = lorenzo;
  return coded;
}

}  // namespace

template <class T>
std::optional<CodedBlock> encode_as_constant(Workspace<T>& work, const Block<T>& block,
                                             const Goal& goal) {
  const Statistics& valid = block.valid;
  const bool hopeful = valid.low == valid.high || valid.deviation <= goal.rmse.value_or(-1) ||
                       valid.half_range() <= goal.max_error.value_or(-1);
  if (!hopeful) return std::nullopt;
  const double middle = goal.max_error ? valid.low / 2 + valid.high / 2 : valid.mean;
  const double value = block.finish(goal.origin.value_or(middle));
  const Indices<T> fit(work, block.x, {ValueQuantiser::uniform, value, 1, {value, value, false}},
                       block.scale);
  Writer out = block.start(Form::constant);
  out.real(value);
  out.append(block.mask);
  CodedBlock coded = block.result(std::move(out), fit.residual);
  coded.moved_low = value == valid.low ? 0 : valid.valid;
  coded.moved_high = value == valid.high ? 0 : valid.valid;
  if (fit.changed == 0 || coded.errors.rmse <= goal.rmse.value_or(-1) ||
      coded.errors.largest <= goal.max_error.value_or(-1))
    return coded;
  return std::nullopt;
}

template <class T>
std::optional<Rounding> plan_rounding(const Workspace<T>& work, const Block<T>& block,
                                      const Goal& goal, const NeighbourSample<T>& sample) {
  std::optional<ValueQuantiser> quantiser = uniform_quantiser(block, goal);
  if (!quantiser || !has_short_indices(block, *quantiser)) return std::nullopt;
  if (goal.rmse && !sample.entries().empty()) {
    // Only where the errors are clearly not spread evenly does a sample know better.
    const double doubt = 3 / std::sqrt(static_cast<double>(sample.entries().size()));
    const auto share_of_the_goal = [&](double step) {
      double squares = 0;
      for (const T value : sample.entries()) {
        const double steps = (value - quantiser->origin) / step;
        squares += std::pow((steps - std::rint(steps)) * (step / *goal.rmse), 2);
      }
      return squares / static_cast<double>(sample.entries().size());
    };
    StepSearch search{quantiser->step};
    search.run(share_of_the_goal, 1 - doubt, 1 + doubt, 4);
    quantiser->step = search.step;
  }
  const coding::LaneGrid grid =
      !work.device().traits().host_memory && of(goal.effort()).takes_the_first_form
          ? sample.grid_for_a_gpu(*quantiser)
          : sample.grid();
  Rounding rounding{*quantiser, grid, sample.fit(*quantiser, grid)};
  if (!(rounding.fit.bits < tuning::most_bits_for_lanes)) return std::nullopt;
  return rounding;
}

template <class T>
std::optional<CodedBlock> encode_predicted(Workspace<T>& work, const Block<T>& block,
                                           const Goal& goal, const ValueQuantiser& quantiser,
                                           const PredictedChoices& choices) {
  Levels<T> levels{quantiser};
  const auto indices = indices_within(work, block, goal, levels.quantiser, true);
  if (!indices) return std::nullopt;
  Tensor<T> y;
  if (goal.wants_decoded) {
    y = work.take(block.x.extents);
    work.run(coding::DequantiseValues<T>{integers_of(indices->integers), values_of(y), y.size(),
                                         levels.quantiser});
  }
  CodedBlock coded =
      in_predicted_form(work, block, levels, *indices, choices.grid, choices.predictor, true);
  if (goal.wants_decoded) coded.decoded = y;
  coded.choices.form = choices;
  return coded;
}

template <class T>
std::optional<CodedBlock> encode_predicted(Workspace<T>& work, const Block<T>& block,
                                           const Goal& goal, const PredictedChoices& choices) {
  const std::optional<ValueQuantiser> quantiser = uniform_quantiser(block, goal);
  if (!quantiser || !has_short_indices(block, *quantiser)) return std::nullopt;
  PredictedChoices own = choices;
  own.predictor.origin = quantiser->index<std::int32_t>(block.valid.mean);
  return encode_predicted(work, block, goal, *quantiser, own);
}

template <class T>
std::optional<CodedBlock> encode_by_lorenzo(Workspace<T>& work, const Block<T>& block,
                                            const Goal& goal, const Lorenzo& lorenzo) {
  const std::optional<ValueQuantiser> quantiser = uniform_quantiser(block, goal);
  if (!quantiser) return std::nullopt;
  return by_differences(work, block, goal, *quantiser, lorenzo);
}

template <class T>
std::optional<CodedBlock> encode_by_lorenzo(Workspace<T>& work, const Block<T>& block,
                                            const Goal& goal,
                                            const std::optional<CodedBlock>& rival) {
  const std::optional<ValueQuantiser> first = uniform_quantiser(block, goal);
  if (!first) return std::nullopt;
  Levels<T> levels{*first};
  const Tiles<T> tiles(work, block.x);
  const auto of_tiles = [&](double step) {
    levels.quantiser.step = step;
    return Indices<T>(work, tiles.x, levels.quantiser, block.scale);
  };
  StepSearch search{first->step};
  if (goal.rmse) {
    const double share = block.scaled_squares(*goal.rmse) * static_cast<double>(tiles.x.size()) /
                         static_cast<double>(block.x.size());
    search.run([&](double step) { return of_tiles(step).residual.squares; }, 0.9 * share,
               1.1 * share, 3);
  }
  const double to_beat = bytes_for_values(block, rival);
  const Lorenzo lorenzo =
      choose_lorenzo(work, tiles, of_tiles(search.step).integers, false, to_beat);
  if (lorenzo.bytes > tuning::doubt_in_tiles * to_beat) return std::nullopt;
  return by_differences(work, block, goal, levels.quantiser, lorenzo);
}

template <class T>
void decode_predicted(Workspace<T>& work, const Tensor<T>& holes, Reader& in,
                      const Tensor<T>& out) {
  const auto levels = Levels<T>::read(work, std::is_same_v<T, float>, in);
  // In place, since touching fresh memory costs as much as this kernel.
  read_lanes(work, holes, true, in, out);
  work.run(
      coding::DequantiseValues<T>{integers_of(out), values_of(out), out.size(), levels.quantiser});
}

template <class T>
void decode_by_lorenzo(Workspace<T>& work, bool to_float, Reader& in, const Tensor<T>& out) {
  const auto levels = Levels<T>::read(work, to_float, in);
  const Tensor<T> indices = read_lorenzo(work, out.extents, false, in);
  work.run(coding::DequantiseValues<T>{integers_of(indices), values_of(out), out.size(),
                                       levels.quantiser});
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template std::optional<CodedBlock> encode_as_constant(Workspace<T>&, const Block<T>&,            \
                                                        const Goal&);                              \
  template std::optional<Rounding> plan_rounding(const Workspace<T>&, const Block<T>&,             \
                                                 const Goal&, const NeighbourSample<T>&);          \
  template std::optional<CodedBlock> encode_predicted(Workspace<T>&, const Block<T>&, const Goal&, \
                                                      const ValueQuantiser&,                       \
                                                      const PredictedChoices&);                    \
  template std::optional<CodedBlock> encode_by_lorenzo(                                            \
      Workspace<T>&, const Block<T>&, const Goal&, const std::optional<CodedBlock>&);              \
  template std::optional<CodedBlock> encode_predicted(Workspace<T>&, const Block<T>&, const Goal&, \
                                                      const PredictedChoices&);                    \
  template std::optional<CodedBlock> encode_by_lorenzo(Workspace<T>&, const Block<T>&,             \
                                                       const Goal&, const Lorenzo&);               \
  template void decode_predicted(Workspace<T>&, const Tensor<T>&, Reader&, const Tensor<T>&);      \
  template void decode_by_lorenzo(Workspace<T>&, bool, Reader&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
