#include "pintuck/codec/block.hpp"

#include "pintuck/codec/lattice_block.hpp"
#include "pintuck/codec/transform_search.hpp"

namespace pintuck::detail::codec {
namespace {

double scale_for_variation(double size) {
  constexpr int largest_exponent = 1000;
  return size > 0
             ? std::ldexp(1.0, -std::clamp(std::ilogb(size), -largest_exponent, largest_exponent))
             : 1;
}

template <class T>
std::optional<CodedBlock> encode_with_loss(Workspaces& spaces, const Block<T>& block,
                                           const Goal& goal) {
  std::optional<CodedBlock> best = encode_transformed(spaces, block, goal);
  if (goal.ranks.empty()) keep_smaller(best, encode_on_lattice(spaces.of<T>(), block, goal, best));
  return best;
}

template <class T>
void decode_values(Workspaces& spaces, Form form, bool to_float, Reader& in, const Tensor<T>& out) {
  if (form == Form::transformed) return decode_transformed(spaces, to_float, in, out);
  decode_lattice(spaces.of<T>(), to_float, in, out);
}

}  // namespace

template <class V>
Statistics survey_block(Workspace<V>& work, const Tensor<V>& x) {
  Statistics all;
  for (const auto& part : work.collect(coding::Survey<V>{values_of(x), x.size()})) {
    if (part.valid == 0) continue;
    const long double unit = part.unit;
    const long double mean = part.sum / static_cast<double>(part.valid);
    // Adding 0 turns -0 into 0.
    all.merge({part.valid, part.low + 0.0, part.high + 0.0, part.middle + unit * mean,
               std::max(0.0L, part.squares - mean * part.sum) * unit * unit});
  }
  return all;
}

template <class V>
CodedBlock encode_block(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                        const Goal& goal) {
  Workspace<V>& work = spaces.of<V>();
  const Region<V> region(work.device(), "pintuck::encode_block");
  if (valid.valid == 0) {
    Writer out;
    out.byte(static_cast<unsigned>(Form::constant));
    out.real(NAN);
    return {out.bytes};
  }
  Block<V> block{x, valid, {valid.low, valid.high, std::is_same_v<V, float>}, 1, {}};
  block.scale =
      scale_for_variation(goal.ranks.empty() ? valid.high / 2 - valid.low / 2 : block.peak());
  if (valid.valid < x.size()) block.mask = encode_mask(work, x);
  if (std::optional<CodedBlock> constant = encode_as_constant(work, block, goal))
    return *std::move(constant);

  std::optional<CodedBlock> best;
  if (goal.squared_error || goal.max_error || !goal.ranks.empty()) {
    if (std::is_same_v<V, double> || is_precise_enough(block, goal)) {
      best = encode_with_loss(spaces, block, goal);
    } else {
      work.drop_idle_buffers();
      best = encode_with_loss<double>(
          spaces, {spaces.as<double>(x), valid, block.finish, block.scale, block.mask}, goal);
    }
  }
  keep_smaller(best, encode_exactly(work, block, goal.precision, best));
  return std::move(best).value();
}

template <class V>
void decode_block(Workspaces& spaces, const Bytes& bytes, const Tensor<V>& out) {
  constexpr bool to_float = std::is_same_v<V, float>;
  Workspace<V>& work = spaces.of<V>();
  const Region<V> region(work.device(), "pintuck::decode_block");
  Reader in(bytes);
  const unsigned first = in.byte();
  if (first > (form_bits | has_holes_flag | in_double_flag)) damaged("a block starts with ", first);
  const auto form = static_cast<Form>(first & form_bits);
  const bool has_holes = (first & has_holes_flag) != 0;
  if (form == Form::constant) {
    work.device().fill(out, static_cast<V>(in.real()));
  } else if (form == Form::packed) {
    decode_packed(work, has_holes, in, out);
  } else if ((first & in_double_flag) == 0) {
    if (!to_float) damaged("a block of doubles is coded in float");
    decode_values(spaces, form, to_float, in, out);
  } else if constexpr (to_float) {
    const Tensor<double> wide = spaces.of<double>().take(out.extents);
    decode_values(spaces, form, to_float, in, wide);
    spaces.convert(wide, out);
  } else {
    decode_values(spaces, form, to_float, in, out);
  }
  if (has_holes && form != Form::packed) decode_mask(work, in, out);
  in.finish();
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template Statistics survey_block(Workspace<T>&, const Tensor<T>&);                               \
  template CodedBlock encode_block(Workspaces&, const Tensor<T>&, const Statistics&, const Goal&); \
  template void decode_block(Workspaces&, const Bytes&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
