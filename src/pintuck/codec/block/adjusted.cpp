// A last step on the decoded values, which brings their sum back or makes them whole numbers.

#include "pintuck/codec/block/layers.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::Adjustment;

/// The shift that leaves the least bias. Values at the ends of the range cannot follow it, so the
/// bias is only piecewise linear in it.
template <class V>
AdjustedErrors<V> find_shift(Workspace<V>& work, const Tensor<V>& x, const Tensor<V>& y,
                             const Statistics& valid, const Goal& goal, Adjustment& adjustment) {
  constexpr int most_steps = 30;
  AdjustedErrors<V> best(work, x, y, valid, adjustment, goal);
  const double enough = std::numeric_limits<V>::epsilon() / 8 * best.mean_size;
  const double steepest = adjustment.kind == Adjustment::add ? 1 : best.mean_size;
  double slope = steepest;
  Adjustment last = adjustment;
  double last_bias = best.errors.bias;
  for (int step = 0, idle = 0; step < most_steps && idle < 3 && std::abs(best.errors.bias) > enough;
       ++step) {
    Adjustment next = last;
    next.shift -= last_bias / slope;
    if (!std::isfinite(next.shift) || next.shift == last.shift) break;
    const AdjustedErrors<V> found(work, x, y, valid, next, goal);
    slope = std::clamp((found.errors.bias - last_bias) / (next.shift - last.shift), slope / 16,
                       steepest);
    last = next;
    last_bias = found.errors.bias;
    idle = std::abs(last_bias) < std::abs(best.errors.bias) ? 0 : idle + 1;
    if (idle > 0) continue;
    best = found;
    adjustment = next;
  }
  return best;
}

/// For the inner block, with this share of the bound.
Goal tightened(Goal goal, double share) {
  goal.options.keep_sum = false;
  goal.wants_decoded = true;
  for (std::optional<double>* bound : {&goal.rmse, &goal.max_error, &goal.rel_error}) {
    if (*bound) **bound *= share;
  }
  if (!std::exchange(goal.whole_numbers, false)) return goal;
  // Rounding to a whole number takes back up to a half, and at most doubles an error.
  if (goal.rel_error) {
    *goal.rel_error /= 2;
    if (goal.max_error) *goal.max_error /= 2;
  } else if (goal.max_error) {
    goal.max_error = std::floor(*goal.max_error) + 0.48;
  } else if (goal.rmse) {
    goal.rmse =
        std::max(*goal.rmse * std::sqrt(std::max(0.0, 1 - 1 / (12 * *goal.rmse * *goal.rmse))),
                 *goal.rmse / 2);
  }
  return goal;
}

}  // namespace

template <class V>
CodedBlock encode_adjusted(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                           const Goal& goal) {
  constexpr double epsilon = std::numeric_limits<V>::epsilon();
  Workspace<V>& work = spaces.of<V>();
  const Statistics& valid = survey.rest;
  const bool rounds = goal.whole_numbers;
  // A bound on every entry leaves room for the shift. At half of it, any shift has room.
  const double first = rounds ? 1 : goal.rmse ? 0.999 : 0.98;
  for (const double share : {first, 0.85, 0.45}) {
    CodedBlock inner = encode_layers(spaces, x, survey, tightened(goal, share));
    if (inner.errors.largest == 0) return inner;
    const Tensor<V> y = take_decoded<V>(spaces, inner, x.extents);
    Adjustment adjustment{rounds           ? Adjustment::round
                          : goal.rel_error ? Adjustment::add_in_proportion
                                           : Adjustment::add,
                          0,
                          {valid.low, valid.high, std::is_same_v<V, float>}};
    AdjustedErrors<V> found = rounds ? AdjustedErrors<V>(work, x, y, valid, adjustment, goal)
                                     : find_shift(work, x, y, valid, goal, adjustment);
    // Where another backend's value is off by the margin, its rounding may be off by one.
    found.errors.margin =
        rounds ? inner.errors.margin / std::max(found.errors.rmse, 0.01) : inner.errors.margin;
    const double shift = std::abs(adjustment.shift);
    const bool has_room = rounds || goal.rmse ||
                          (goal.rel_error ? 2 * (shift + epsilon) <= (1 - share) * *goal.rel_error
                                          : shift + epsilon * std::max(-valid.low, valid.high) <=
                                                (1 - share) * goal.max_error.value_or(0));
    if (!has_room || found.outside > 0 || found.errors.spent() > goal.rmse.value_or(HUGE_VAL) ||
        (!rounds && std::abs(found.errors.bias) > epsilon * found.mean_size))
      continue;
    Writer head;
    head.byte(static_cast<unsigned>(Form::adjusted));
    head.number(adjustment.kind);
    for (const double value : {adjustment.shift, valid.low, valid.high}) head.real(value);
    inner.errors = found.errors;
    if (!rounds) inner.moved_low = inner.moved_high = valid.valid;
    return wrapped(head, std::move(inner));
  }
  return encode_values(spaces, x, valid, without_loss(goal));
}

template <class V>
void decode_adjusted(Workspaces& spaces, Reader& in, const Tensor<V>& out, int depth) {
  const Adjustment adjustment{
      static_cast<Adjustment::Kind>(in.number(0, Adjustment::round, "the kind of an adjustment")),
      in.finite("a shift"),
      {in.finite("a least value"), in.finite("a greatest value"), std::is_same_v<V, float>}};
  decode_layers(spaces, in, out, depth);
  spaces.of<V>().run(coding::Adjust<V>{values_of(out), nullptr, out.size(), adjustment, 1, 0, 0});
}

#define PINTUCK_INSTANTIATE(T)                                                           \
  template CodedBlock encode_adjusted(Workspaces&, const Tensor<T>&, const BlockSurvey&, \
                                      const Goal&);                                      \
  template void decode_adjusted(Workspaces&, Reader&, const Tensor<T>&, int);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
