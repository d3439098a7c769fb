#include "pintuck/codec/block/layers.hpp"

namespace pintuck::detail::codec {
namespace {

/// The kept values are holes in the inner block. The commonest stands for all those holes, and the
/// others, like the true holes, get a mask each.
template <class V>
CodedBlock encode_kept(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                       Goal goal) {
  Workspace<V>& work = spaces.of<V>();
  const std::vector<double> kept = std::exchange(goal.options.keep, {});
  const Statistics all = survey.with_kept(kept, count(kept));
  const BlockSurvey of_the_rest{survey.rest, survey.low, survey.high};
  if (all.valid == survey.rest.valid) return encode_layers(spaces, x, of_the_rest, goal);
  std::vector<std::pair<Index, double>> present;
  for (int i = 0; i < count(kept); ++i) {
    if (survey.kept_times[i] > 0) present.emplace_back(survey.kept_times[i], kept[i]);
  }

  // A quantiser whose origin is the one kept value needs no mask.
  std::optional<CodedBlock> best;
  const double reach = 4 * survey.rest.half_range();
  if (present.size() == 1 && (goal.rmse || goal.max_error) && !goal.rel_error &&
      !goal.options.keep_sum && !goal.whole_numbers && all.half_range() <= reach &&
      (goal.follows == nullptr || goal.follows->keeps_by_origin)) {
    Goal on_the_grid = goal;
    on_the_grid.origin = present[0].second;
    best = encode_values(spaces, x, all, on_the_grid);
    best->choices.keeps_by_origin = true;
    if (of(goal.effort()).takes_the_first_form || goal.follows != nullptr) return *std::move(best);
  }

  if (all.valid < x.size()) present.emplace_back(x.size() - all.valid, NAN);
  std::stable_sort(present.begin(), present.end(),
                   [](const auto& a, const auto& b) { return a.first > b.first; });
  Writer head;
  head.byte(static_cast<unsigned>(Form::kept));
  head.number(count(present));
  for (const auto& [times, value] : present) head.real(value);
  const EntryErrors of_the_kept{all.valid - survey.rest.valid};
  if (goal.rmse) goal.rmse = of_the_kept.room_for(survey.rest.valid, *goal.rmse);
  BlockSurvey unused;
  CodedBlock inner = encode_layers(spaces, without_kept(work, x, kept, unused), of_the_rest, goal);
  const auto decoded = inner.decoded;
  CodedBlock masked = wrapped(head, std::move(inner));
  if (const auto* y = std::get_if<Tensor<V>>(&decoded); y != nullptr && count(present) == 1) {
    work.run(coding::Mask<V>{coding::Mask<V>::fill_holes, values_of(*y), nullptr, x.size(),
                             static_cast<V>(present[0].second)});
    masked.decoded = decoded;
  }
  masked.errors.merge(of_the_kept);
  Writer masks;
  for (int i = 1; i < count(present); ++i)
    write_mask(work, mask_of(work, x, present[i].second), goal.effort(), masks);
  masked.bytes.insert(masked.bytes.end(), masks.bytes.begin(), masks.bytes.end());
  keep_smaller(best, std::move(masked));
  best->moved_low = best->moved_high = 0;
  return *std::move(best);
}

template <class V>
void decode_kept(Workspaces& spaces, Reader& in, const Tensor<V>& out, int depth) {
  using Mask = coding::Mask<V>;
  Workspace<V>& work = spaces.of<V>();
  std::vector<V> values(in.number(1, coding::most_kept_values + 1, "the number of kept values"));
  for (V& value : values) value = static_cast<V>(in.real());
  decode_layers(spaces, in, out, depth);
  work.run(Mask{Mask::fill_holes, values_of(out), nullptr, out.size(), values[0]});
  for (int i = 1; i < count(values); ++i) {
    const Tensor<V> mask = read_mask(work, out.extents, in);
    work.run(Mask{Mask::set_value, values_of(out), integers_of(mask), out.size(), values[i]});
  }
}

/// Takes the signs and the zeros away, and gives the rest to the logarithm.
template <class V>
CodedBlock encode_relative(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                           Goal goal) {
  using Mask = coding::Mask<V>;
  Workspace<V>& work = spaces.of<V>();
  if (valid.valid == 0 || valid.low > 0 || goal.zeros_are_gone)
    return encode_logarithm(spaces, x, valid, goal);
  goal.options.keep = {0};
  goal.zeros_are_gone = true;
  if (knee_of<V>(goal) > 0) return encode_kept(spaces, x, survey_block(work, x, {0}), goal);

  const Tensor<V> signs = work.take(x.extents);
  const Tensor<V> sizes = work.device().clone("pintuck::sizes", x);
  work.run(Mask{Mask::find_negative, values_of(x), integers_of(signs), x.size(), 0});
  work.run(Mask{Mask::negate, values_of(sizes), integers_of(signs), x.size(), 0});
  Writer head;
  head.byte(static_cast<unsigned>(Form::signs));
  head.real(valid.low);
  head.real(valid.high);
  // Writing a mask changes it.
  write_mask(work, work.device().clone("pintuck::signs", signs), goal.effort(), head);
  CodedBlock inner = encode_kept(spaces, sizes, survey_block(work, sizes, {0}), goal);
  if (valid.low == 0) return wrapped(head, std::move(inner));
  // The inner block has measured the sizes, whose bias is not that of the values.
  const Tensor<V> y = take_decoded<V>(spaces, inner, x.extents);
  work.run(Mask{Mask::negate, values_of(y), integers_of(signs), x.size(), 0});
  CodedBlock coded = wrapped(head, std::move(inner));
  const coding::Adjustment none{coding::Adjustment::add, 0, {valid.low, valid.high, false}};
  const double margin = coded.errors.margin;
  coded.errors = AdjustedErrors<V>(work, x, y, valid, none, goal).errors;
  coded.errors.margin = margin;
  return coded;
}

template <class V>
void decode_signs(Workspaces& spaces, Reader& in, const Tensor<V>& out, int depth) {
  using Mask = coding::Mask<V>;
  Workspace<V>& work = spaces.of<V>();
  const coding::Finish range{in.finite("a least value"), in.finite("a greatest value"), false};
  const Tensor<V> signs = read_mask(work, out.extents, in);
  decode_layers(spaces, in, out, depth);
  work.run(Mask{Mask::negate, values_of(out), integers_of(signs), out.size(), 0});
  if (range.low < 0 && range.high > 0)
    work.run(coding::Adjust<V>{
        values_of(out), nullptr, out.size(), {coding::Adjustment::add, -0.0, range}, 1, 0, 0});
}

}  // namespace

template <class V>
CodedBlock encode_layers(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                         const Goal& goal) {
  if (!goal.options.keep.empty()) return encode_kept(spaces, x, survey, goal);
  if (goal.options.keep_sum || goal.whole_numbers) return encode_adjusted(spaces, x, survey, goal);
  if (goal.rel_error) return encode_relative(spaces, x, survey.rest, goal);
  return encode_values(spaces, x, survey.rest, goal);
}

template <class V>
void decode_layers(Workspaces& spaces, Reader& in, const Tensor<V>& out, int depth) {
  constexpr int most_layers = 4;
  const unsigned first = in.byte();
  const auto form = static_cast<Form>(first);
  if (form < Form::kept || form > Form::adjusted) return decode_values(spaces, first, in, out);
  if (form == Form::logarithm) return decode_logarithm(spaces, in, out);
  if (depth == most_layers) damaged("a block has more than ", most_layers, " layers");
  if (form == Form::kept) return decode_kept(spaces, in, out, depth + 1);
  if (form == Form::signs) return decode_signs(spaces, in, out, depth + 1);
  decode_adjusted(spaces, in, out, depth + 1);
}

template <class V>
CodedBlock encode_block(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                        const Goal& goal) {
  const Phase phase(spaces.of<V>(), "pintuck::encode_block");
  std::optional<CodedBlock> best;
  if (goal.is_lossy()) best = encode_layers(spaces, x, survey, goal);
  // Layers and their masks may cost more than the values themselves.
  if (!best || best->size() > x.size() * std::min<Index>(goal.precision.width, sizeof(V))) {
    const Statistics all = survey.with_kept(goal.options.keep, count(goal.options.keep));
    keep_smaller(best, encode_values(spaces, x, all, without_loss(goal)));
  }
  return std::move(best).value();
}

template <class V>
void decode_block(Workspaces& spaces, const Bytes& bytes, const Tensor<V>& out) {
  const Phase phase(spaces.of<V>(), "pintuck::decode_block");
  Reader in(bytes);
  decode_layers(spaces, in, out, 0);
  in.finish();
}

#define PINTUCK_INSTANTIATE(T)                                                         \
  template CodedBlock encode_layers(Workspaces&, const Tensor<T>&, const BlockSurvey&, \
                                    const Goal&);                                      \
  template void decode_layers(Workspaces&, Reader&, const Tensor<T>&, int);            \
  template CodedBlock encode_block(Workspaces&, const Tensor<T>&, const BlockSurvey&,  \
                                   const Goal&);                                       \
  template void decode_block(Workspaces&, const Bytes&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
