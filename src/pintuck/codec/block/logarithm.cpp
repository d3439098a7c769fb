// A relative bound, as an absolute one on the logarithm.

#include "pintuck/codec/block/layers.hpp"

namespace pintuck::detail::codec {
namespace {

template <class From, class To>
void map_logarithm(Workspaces& spaces, const Tensor<From>& from, const Tensor<To>& to,
                   const coding::Logarithm& logarithm, bool forward) {
  spaces.of<To>().run(coding::MapLogarithm<From, To>{values_of(from), values_of(to), from.size(),
                                                     logarithm, forward});
}

template <class W, class V>
void decode_mapped(Workspaces& spaces, const coding::Logarithm& logarithm, Reader& in,
                   const Tensor<V>& out) {
  const Tensor<W> mapped = spaces.of<W>().take(out.extents);
  decode_values(spaces, in.byte(), in, mapped);
  map_logarithm(spaces, mapped, out, logarithm, false);
}

template <class W, class V>
CodedBlock encode_mapped(Workspaces& spaces, const Tensor<V>& x, const coding::Logarithm& logarithm,
                         double bound, const Goal& goal) {
  Tensor<W> mapped = spaces.of<W>().take(x.extents);
  map_logarithm(spaces, x, mapped, logarithm, true);
  Goal absolute{};
  absolute.max_error = bound;
  absolute.options = goal.options;
  absolute.wants_decoded = true;
  absolute.follows = goal.follows;
  Writer head;
  head.byte(static_cast<unsigned>(Form::logarithm));
  head.number(sizeof(W));
  for (const double value : {logarithm.knee, logarithm.centre, logarithm.steep_below,
                             logarithm.lift, logarithm.finish.low, logarithm.finish.high})
    head.real(value);
  CodedBlock inner =
      encode_values(spaces, mapped, survey_block(spaces.of<W>(), mapped).rest, absolute);
  mapped = {};
  mapped = take_decoded<W>(spaces, inner, x.extents);
  const Tensor<V> y = spaces.of<V>().take(x.extents);
  map_logarithm(spaces, mapped, y, logarithm, false);
  CodedBlock coded = wrapped(head, std::move(inner));
  coded.decoded = y;
  return coded;
}

}  // namespace

template <class V>
CodedBlock encode_logarithm(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                            const Goal& goal) {
  using Limits = std::numeric_limits<V>;
  const auto exactly = [&] { return encode_values(spaces, x, valid, without_loss(goal)); };
  // What is held back covers the rounding of the logarithm and of the result.
  constexpr double share_for_rounding = 0x1p-8;
  const double allowed = *goal.rel_error * (1 - share_for_rounding) - 2 * Limits::epsilon();
  if (valid.valid == 0 || valid.low == valid.high || !(allowed > 4 * Limits::epsilon()))
    return exactly();

  coding::Logarithm logarithm{
      knee_of<V>(goal),
      0,
      std::ceil(std::log2(Limits::denorm_min()) - std::log2(share_for_rounding * allowed)),
      0,
      {valid.low, valid.high, std::is_same_v<V, float>}};
  const double peak = std::max(-valid.low, valid.high);
  double bound = std::log1p(allowed) * coding::Logarithm::slope;
  if (logarithm.knee > 0) {
    coding::Logarithm of_sizes = logarithm;
    of_sizes.knee = 0;
    logarithm.centre = of_sizes.forward(logarithm.knee);
  } else {
    logarithm.centre = std::rint(logarithm.forward(valid.low) / 2 + logarithm.forward(peak) / 2);
    // A factor of 1 - E is further from 1 than one of 1 + E.
    const double below = -std::log1p(-allowed) * coding::Logarithm::slope;
    if (std::log2(valid.low) > logarithm.steep_below + 2 * below) {
      logarithm.lift = shortened((bound - below) / 2, 12);
      bound = below + logarithm.lift;
    }
  }
  const double largest =
      std::max(std::abs(logarithm.forward(peak)), std::abs(logarithm.forward(valid.low)));
  const auto rounding_in = [&](double epsilon) {
    return epsilon * largest +
           4 * std::numeric_limits<double>::epsilon() * (std::abs(logarithm.centre) + largest + 1);
  };
  const double in_float = rounding_in(std::numeric_limits<float>::epsilon());
  const double in_double = rounding_in(0);
  if (!(in_double < bound / 8)) return exactly();
  CodedBlock coded = in_float < share_for_rounding * bound
                         ? encode_mapped<float>(spaces, x, logarithm, bound - in_float, goal)
                         : encode_mapped<double>(spaces, x, logarithm, bound - in_double, goal);

  const AdjustedErrors<V> found(spaces.of<V>(), x, std::get<Tensor<V>>(coded.decoded), valid,
                                {coding::Adjustment::add, 0, logarithm.finish}, goal);
  if (found.outside > 0) return exactly();
  // Another backend's logarithm may differ by the inner margin, and a value by that share of
  // itself.
  const double margin =
      coded.errors.margin * std::hypot(valid.rms(), std::min(logarithm.knee, peak));
  coded.errors = found.errors;
  coded.errors.margin = margin;
  coded.moved_low = coded.moved_high = 0;
  return coded;
}

template <class V>
void decode_logarithm(Workspaces& spaces, Reader& in, const Tensor<V>& out) {
  const bool in_float =
      in.number(sizeof(float), sizeof(double), "the size of a logarithm") == sizeof(float);
  const coding::Logarithm logarithm{
      in.finite("a knee"),
      in.finite("a centre"),
      in.finite("a logarithm"),
      in.finite("a lift"),
      {in.finite("a least value"), in.finite("a greatest value"), std::is_same_v<V, float>}};
  in_float ? decode_mapped<float>(spaces, logarithm, in, out)
           : decode_mapped<double>(spaces, logarithm, in, out);
}

#define PINTUCK_INSTANTIATE(T)                                                           \
  template CodedBlock encode_logarithm(Workspaces&, const Tensor<T>&, const Statistics&, \
                                       const Goal&);                                     \
  template void decode_logarithm(Workspaces&, Reader&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
