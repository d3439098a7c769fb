#include "pintuck/codec/block/values.hpp"

#include "pintuck/codec/block/lorenzo.hpp"
#include "pintuck/codec/block/quantised_block.hpp"
#include "pintuck/codec/block/transform_search.hpp"

namespace pintuck::detail::codec {
namespace {

template <class V>
std::optional<CodedBlock> transformed_in_enough_precision(Workspaces& spaces, const Block<V>& block,
                                                          const Goal& goal) {
  if (std::is_same_v<V, double> || is_precise_enough(block, goal))
    return encode_transformed(spaces, block, goal);
  spaces.make_room<double>();
  std::optional<CodedBlock> coded = encode_transformed<double>(
      spaces, {spaces.as<double>(block.x), block.valid, block.finish, block.scale, block.mask},
      goal);
  if (const auto* y = coded ? std::get_if<Tensor<double>>(&coded->decoded) : nullptr)
    coded->decoded = spaces.as<V>(*y);
  return coded;
}

template <class V>
std::optional<CodedBlock> encode_with_loss(Workspaces& spaces, const Block<V>& block, Goal goal,
                                           const NeighbourSample<V>& sample) {
  if (!goal.ranks.empty()) return transformed_in_enough_precision(spaces, block, goal);
  Workspace<V>& work = spaces.of<V>();
  const std::optional<Rounding> rounding = plan_rounding(work, block, goal, sample);
  const Prospect prospect{block.x.size(), rounding.has_value(), rounding ? rounding->fit.bits : 0,
                          rounding ? rounding->fit.flat_share : 0};
  // The inverse of how the fit turns a residual into bits.
  const double residual = rounding ? rounding->quantiser.step * std::exp2(prospect.bits) / 7 : 0;
  std::optional<DetailSample> detail;
  std::optional<Modes> low_rank;
  const auto looks_low_rank = [&] {
    if (!low_rank) low_rank = low_rank_modes(work, block.x, rounding->grid, residual);
    return !low_rank->empty();
  };
  const Forms forms = choose_forms(prospect,
                                   {goal.rmse.value_or(goal.max_error.value_or(0)),
                                    goal.rmse.has_value(), residual, looks_low_rank,
                                    [&](double size, int place) {
                                      if (!detail) detail.emplace(work, block.x, rounding->grid);
                                      return detail->share_below(size, place);
                                    }},
                                   goal.effort());
  if (forms.learns_in_every_mode) {
    goal.low_rank_modes = all_modes(block.x.order());
  } else if (forms.transformed && rounding && looks_low_rank()) {
    goal.low_rank_modes = *low_rank;
  }
  std::optional<CodedBlock> best;
  if (forms.transformed && !goal.origin)
    best = transformed_in_enough_precision(spaces, block, goal);
  const auto within_reach = [&](double bits) {
    return bits / 8 * static_cast<double>(block.valid.valid) < bytes_for_values(block, best);
  };
  if (rounding && within_reach(forms.predicted_bits))
    keep_smaller(best, encode_predicted(work, block, goal, rounding->quantiser,
                                        {rounding->grid, rounding->fit.predictor()}));
  if (!best || forms.lorenzo == Forms::always ||
      (forms.lorenzo == Forms::if_within_reach && within_reach(prospect.bits / forms.doubt)))
    keep_smaller(best, encode_by_lorenzo(work, block, goal, best));
  return best;
}

template <class V>
CodedBlock encode_by_search(Workspaces& spaces, const Block<V>& block, Goal goal) {
  Workspace<V>& work = spaces.of<V>();
  const Phase phase(work, "pintuck::search");
  goal.follows = nullptr;
  const NeighbourSample<V> sample(work, block.x, goal.effort());
  std::optional<CodedBlock> best;
  if (goal.is_lossy()) best = encode_with_loss(spaces, block, goal, sample);
  keep_smaller(best, encode_exactly(work, block, goal, sample, best));
  return std::move(best).value();
}

/// Nothing if the goal has no choices to follow, or if they cannot meet it.
template <class V>
std::optional<CodedBlock> encode_as_before(Workspaces& spaces, const Block<V>& block,
                                           const Goal& goal) {
  if (goal.follows == nullptr || !goal.is_lossy()) return std::nullopt;
  Workspace<V>& work = spaces.of<V>();
  const Phase phase(work, "pintuck::reuse");
  if (const auto* choices = goal.followed<PredictedChoices>())
    return encode_predicted(work, block, goal, *choices);
  if (const auto* lorenzo = goal.followed<Lorenzo>())
    return encode_by_lorenzo(work, block, goal, *lorenzo);
  if (goal.origin) return std::nullopt;
  return transformed_in_enough_precision(spaces, block, goal);
}

}  // namespace

template <class V>
CodedBlock encode_values(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                         const Goal& goal) {
  Workspace<V>& work = spaces.of<V>();
  if (valid.valid == 0) {
    Writer out;
    out.byte(static_cast<unsigned>(Form::constant));
    out.real(NAN);
    return {out.bytes};
  }
  Block<V> block{x, valid, {valid.low, valid.high, std::is_same_v<V, float>}, 1, {}};
  block.scale = scale_for_variation(goal.ranks.empty() ? valid.half_range() : block.peak());
  std::optional<Lorenzo> of_the_holes;
  if (block.has_holes()) {
    Writer out;
    of_the_holes = write_mask(work, mask_of(work, x, NAN), goal.effort(), out,
                              goal.follows != nullptr ? goal.follows->holes : std::nullopt);
    block.mask = std::move(out.bytes);
  }
  if (std::optional<CodedBlock> constant = encode_as_constant(work, block, goal))
    return *std::move(constant);

  std::optional<CodedBlock> as_before = encode_as_before(spaces, block, goal);
  CodedBlock coded = as_before ? *std::move(as_before) : encode_by_search(spaces, block, goal);
  coded.choices.holes = std::move(of_the_holes);
  if (const auto* y = std::get_if<Tensor<V>>(&coded.decoded); y != nullptr && block.has_holes()) {
    const Tensor<V> holes = mask_of(work, x, NAN);
    work.run(coding::Mask<V>{coding::Mask<V>::set_value, values_of(*y), integers_of(holes),
                             x.size(), NAN});
  }
  return coded;
}

template <class V>
void decode_values(Workspaces& spaces, unsigned first, Reader& in, const Tensor<V>& out) {
  constexpr bool to_float = std::is_same_v<V, float>;
  Workspace<V>& work = spaces.of<V>();
  const auto form = static_cast<Form>(first & ~(has_holes_flag | in_double_flag));
  if (form > Form::packed && form != Form::predicted) damaged("a block starts with ", first);
  const bool has_holes = (first & has_holes_flag) != 0;
  if (form == Form::packed) return decode_packed(work, has_holes, in, out);
  Tensor<V> holes;
  const auto decode_into = [&](const auto& values) {
    if (form == Form::transformed) return decode_transformed(spaces, to_float, in, values);
    decode_by_lorenzo(spaces.of_tensor(values), to_float, in, values);
  };
  if (form == Form::constant) {
    work.device().fill(out, static_cast<V>(in.real()));
  } else if (form == Form::predicted) {
    if (has_holes) holes = read_mask(work, out.extents, in);
    decode_predicted(work, holes, in, out);
  } else if (to_float == ((first & in_double_flag) == 0)) {
    decode_into(out);
  } else if constexpr (to_float) {
    const Tensor<double> wide = spaces.of<double>().take(out.extents);
    decode_into(wide);
    spaces.convert(wide, out);
  } else {
    damaged("a block of doubles is coded in float");
  }
  if (!has_holes) return;
  if (holes.absent()) holes = read_mask(work, out.extents, in);
  work.run(coding::Mask<V>{coding::Mask<V>::set_value, values_of(out), integers_of(holes),
                           out.size(), NAN});
}

template <class T>
Tensor<T> mask_of(Workspace<T>& work, const Tensor<T>& x, double value) {
  Tensor<T> mask = work.take(x.extents);
  work.run(coding::Mask<T>{coding::Mask<T>::find_value, values_of(x), integers_of(mask), x.size(),
                           static_cast<T>(value)});
  return mask;
}

template <class T>
Lorenzo write_mask(Workspace<T>& work, const Tensor<T>& mask, Effort effort, Writer& out,
                   std::optional<Lorenzo> lorenzo) {
  const Phase phase(work, "pintuck::write_mask");
  if (!lorenzo) {
    // Copies keep 0 and 1 as they are, since their bits are those of subnormal numbers.
    const Tiles<T> tiles(work, mask);
    lorenzo =
        choose_lorenzo(work, tiles, work.device().clone("pintuck::tiles", tiles.x), true, HUGE_VAL);
  }
  write_lorenzo(work, mask, *lorenzo, true, effort, out);
  return *std::move(lorenzo);
}

template <class T>
Tensor<T> read_mask(Workspace<T>& work, const Extents& extents, Reader& in) {
  return read_lorenzo(work, extents, true, in);
}

#define PINTUCK_INSTANTIATE(T)                                                        \
  template CodedBlock encode_values(Workspaces&, const Tensor<T>&, const Statistics&, \
                                    const Goal&);                                     \
  template void decode_values(Workspaces&, unsigned, Reader&, const Tensor<T>&);      \
  template Tensor<T> mask_of(Workspace<T>&, const Tensor<T>&, double);                \
  template Lorenzo write_mask(Workspace<T>&, const Tensor<T>&, Effort, Writer&,       \
                              std::optional<Lorenzo>);                                \
  template Tensor<T> read_mask(Workspace<T>&, const Extents&, Reader&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
