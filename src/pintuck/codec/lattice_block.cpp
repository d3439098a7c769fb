#include "pintuck/codec/lattice_block.hpp"

#include "pintuck/codec/differences.hpp"
#include "pintuck/codec/step_search.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::Lattice;

/// Tiles overrate a block by up to this factor.
constexpr double doubt_in_tiles = 1.15;

void write_lattice(const Lattice& lattice, Writer& out) {
  out.number(lattice.kind);
  if (lattice.kind != Lattice::evenly_spaced) return;
  for (const double value : {lattice.origin, lattice.step, lattice.finish.low, lattice.finish.high})
    out.real(value);
}

Lattice read_lattice(bool to_float, Reader& in) {
  const auto kind = static_cast<Lattice::Kind>(
      in.number(0, to_float ? Lattice::floats : Lattice::doubles, "the kind of a lattice"));
  if (kind != Lattice::evenly_spaced) return {kind};
  return {kind,
          in.finite("an origin"),
          in.finite("a step"),
          {in.finite("a least value"), in.finite("a greatest value"), to_float}};
}

template <class T>
auto to_lattice(Workspace<T>& work, const Tensor<T>& x, const Lattice& lattice, double scale,
                const Tensor<T>& indices) {
  typename coding::ToLattice<T>::Partial sum{};
  for (const auto& part : work.collect(
           coding::ToLattice<T>{values_of(x), integers_of(indices), x.size(), lattice, scale})) {
    add(sum.misfit, part.misfit);
    sum.changed += part.changed;
  }
  return sum;
}

template <class T>
double bytes_for_values(const Block<T>& block, const std::optional<CodedBlock>& rival) {
  return rival ? static_cast<double>(rival->size()) - static_cast<double>(block.mask.size())
               : HUGE_VAL;
}

template <class T>
CodedBlock coded_by_differences(Workspace<T>& work, const Block<T>& block, const Lattice& lattice,
                                const Tensor<T>& indices, const Prediction& prediction,
                                const coding::Misfit& misfit) {
  Writer out = block.start(Form::lattice);
  write_lattice(lattice, out);
  write_differences(work, indices, prediction, false, out);
  out.append(block.mask);
  return block.result(std::move(out), misfit);
}

template <class T>
coding::Packing packing_for(const Block<T>& block, const Lattice& lattice) {
  const auto index = [&](double x) {
    return static_cast<std::uint64_t>(lattice.index<coding::Integer<T>>(x));
  };
  const std::uint64_t least = index(block.valid.low == 0 ? -0.0 : block.valid.low);
  coding::Packing packing{lattice, least, 1, block.valid.valid < block.x.size()};
  while (packing.width < 8 &&
         index(block.valid.high) - least + (packing.has_holes ? 1 : 0) > packing.hole())
    ++packing.width;
  return packing;
}

template <class T>
CodedBlock packed(Workspace<T>& work, const Block<T>& block, const coding::Packing& packing) {
  Writer out = block.start(Form::packed);
  write_lattice(packing.lattice, out);
  out.signed_number(static_cast<Index>(packing.least));
  out.number(packing.width);
  const Index start = out.size();
  const Index size = block.x.size() * packing.width;
  const Tensor<T> bytes = work.take_bytes(size);
  work.run(coding::Pack<T>{values_of(block.x), address_as<std::uint8_t>(bytes), block.x.size(),
                           packing});
  out.bytes.resize(start + size);
  work.download(bytes, size, out.bytes.data() + start);
  return {std::move(out.bytes)};
}

}  // namespace

template <class T>
std::optional<CodedBlock> encode_as_constant(Workspace<T>& work, const Block<T>& block,
                                             const Goal& goal) {
  const Statistics& valid = block.valid;
  const bool hopeful = valid.low == valid.high ||
                       valid.squared_deviations <= goal.squared_error.value_or(-1) ||
                       valid.high / 2 - valid.low / 2 <= goal.max_error.value_or(-1);
  if (!hopeful) return std::nullopt;
  const double value = block.finish(goal.max_error ? valid.low / 2 + valid.high / 2
                                                   : static_cast<double>(valid.mean));
  const Lattice one_value{Lattice::evenly_spaced, value, 1, {value, value, false}};
  const auto fit = to_lattice(work, block.x, one_value, block.scale, work.take(block.x.extents));
  Writer out = block.start(Form::constant);
  out.real(value);
  out.append(block.mask);
  CodedBlock coded = block.result(std::move(out), fit.misfit);
  if (fit.changed == 0 || coded.squared_error <= goal.squared_error.value_or(-1) ||
      coded.largest_error <= goal.max_error.value_or(-1))
    return coded;
  return std::nullopt;
}

template <class T>
std::optional<CodedBlock> encode_on_lattice(Workspace<T>& work, const Block<T>& block,
                                            const Goal& goal,
                                            const std::optional<CodedBlock>& rival) {
  const Statistics& valid = block.valid;
  // Constant regions are mostly at zero or at the least value.
  Lattice lattice{Lattice::evenly_spaced, valid.low < 0 && valid.high >= 0 ? 0 : valid.low, 1,
                  block.finish};
  const double budget = block.scaled_squares(goal.squared_error.value_or(0));
  // Rounding to the output's type adds half a gap, but at most doubles an error.
  const double bound = goal.max_error.value_or(0) * (1 - std::ldexp(1.0, 1 - step_bits));
  const double gaps = block.finish.to_float ? 1 : 4;
  StepSearch search{goal.max_error
                        ? std::max(2 * (bound - gaps * block.spacing()), bound)
                        : std::sqrt(12 * budget / static_cast<double>(valid.valid)) / block.scale};
  const auto round = [&](const Tensor<T>& x, const Tensor<T>& indices, double step) {
    lattice.step = step;
    return to_lattice(work, x, lattice, block.scale, indices).misfit;
  };
  if (!(search.step > 0 && std::isfinite(search.step))) return std::nullopt;
  search.step = shortened(search.step, step_bits);

  const Tiles<T> tiles(work, block.x);
  Tensor<T> indices = work.take(tiles.x.extents);
  if (goal.squared_error) {
    const double share =
        budget * static_cast<double>(tiles.x.size()) / static_cast<double>(block.x.size());
    search.run([&](double step) { return round(tiles.x, indices, step).squares; }, 0.9 * share,
               1.1 * share, 3);
  }
  round(tiles.x, indices, search.step);
  const Prediction prediction =
      choose_differences(work, tiles, indices, false, bytes_for_values(block, rival));
  if (prediction.bytes > doubt_in_tiles * bytes_for_values(block, rival)) return std::nullopt;

  indices = work.take(block.x.extents);
  const Effort effort = goal.effort;
  if (goal.squared_error &&
      !search.run([&](double step) { return round(block.x, indices, step).squares; },
                  effort.least_share * budget, budget, effort.tries))
    return std::nullopt;
  const coding::Misfit misfit = round(block.x, indices, search.step);
  if (!(misfit.largest / block.scale <= goal.max_error.value_or(HUGE_VAL))) return std::nullopt;
  return coded_by_differences(work, block, lattice, indices, prediction, misfit);
}

template <class T>
std::optional<CodedBlock> encode_exactly(Workspace<T>& work, const Block<T>& block,
                                         const Precision& precision,
                                         const std::optional<CodedBlock>& rival) {
  std::vector<Lattice> lattices{
      {Lattice::evenly_spaced, 0, 1, block.finish}, {Lattice::halves}, {Lattice::floats}};
  if (std::is_same_v<T, double>) lattices.push_back({Lattice::doubles});
  if (precision.step != 0)
    lattices.insert(lattices.begin(), {Lattice::evenly_spaced, precision.origin,
                                       std::abs(precision.step), block.finish});
  const Tiles<T> tiles(work, block.x);
  const double to_beat = bytes_for_values(block, rival);
  for (const Lattice& lattice : lattices) {
    Tensor<T> indices = work.take(tiles.x.extents);
    if (to_lattice(work, tiles.x, lattice, block.scale, indices).changed > 0) continue;
    const Prediction prediction = choose_differences(work, tiles, indices, false, to_beat);
    const coding::Packing packing = packing_for(block, lattice);
    const Index packed_bytes = block.x.size() * packing.width;
    if (rival && prediction.bytes > doubt_in_tiles * to_beat && packed_bytes >= rival->size())
      break;
    indices = work.take(block.x.extents);
    if (to_lattice(work, block.x, lattice, block.scale, indices).changed > 0) continue;
    CodedBlock coded = coded_by_differences(work, block, lattice, indices, prediction, {});
    if (coded.size() <= packed_bytes) return coded;
    coded = {};
    indices = {};
    return packed(work, block, packing);
  }
  return std::nullopt;
}

template <class T>
void decode_lattice(Workspace<T>& work, bool to_float, Reader& in, const Tensor<T>& out) {
  const Lattice lattice = read_lattice(to_float, in);
  const Tensor<T> indices = read_differences(work, out.extents, false, in);
  work.run(coding::FromLattice<T>{integers_of(indices), values_of(out), out.size(), lattice});
}

template <class T>
void decode_packed(Workspace<T>& work, bool has_holes, Reader& in, const Tensor<T>& out) {
  const coding::Packing packing{
      read_lattice(std::is_same_v<T, float>, in), static_cast<std::uint64_t>(in.signed_number()),
      static_cast<int>(in.number(1, 8, "the width of a packed value")), has_holes};
  const Index size = out.size() * packing.width;
  const Tensor<T> bytes = work.upload(in.take(size), size);
  work.run(coding::Unpack<T>{address_as<std::uint8_t>(bytes), values_of(out), out.size(), packing});
}

template <class T>
Bytes encode_mask(Workspace<T>& work, const Tensor<T>& x) {
  const Tiles<T> tiles(work, x);
  Tensor<T> holes = work.take(tiles.x.extents);
  to_lattice(work, tiles.x, {Lattice::holes}, 1, holes);
  const Prediction prediction = choose_differences(work, tiles, holes, true, HUGE_VAL);
  holes = work.take(x.extents);
  to_lattice(work, x, {Lattice::holes}, 1, holes);
  Writer out;
  write_differences(work, holes, prediction, true, out);
  return out.bytes;
}

template <class T>
void decode_mask(Workspace<T>& work, Reader& in, const Tensor<T>& out) {
  const Tensor<T> holes = read_differences(work, out.extents, true, in);
  work.run(
      coding::FromLattice<T>{integers_of(holes), values_of(out), out.size(), {Lattice::holes}});
}

#define PINTUCK_INSTANTIATE(T)                                                             \
  template std::optional<CodedBlock> encode_as_constant(Workspace<T>&, const Block<T>&,    \
                                                        const Goal&);                      \
  template std::optional<CodedBlock> encode_on_lattice(                                    \
      Workspace<T>&, const Block<T>&, const Goal&, const std::optional<CodedBlock>&);      \
  template std::optional<CodedBlock> encode_exactly(                                       \
      Workspace<T>&, const Block<T>&, const Precision&, const std::optional<CodedBlock>&); \
  template void decode_lattice(Workspace<T>&, bool, Reader&, const Tensor<T>&);            \
  template void decode_packed(Workspace<T>&, bool, Reader&, const Tensor<T>&);             \
  template Bytes encode_mask(Workspace<T>&, const Tensor<T>&);                             \
  template void decode_mask(Workspace<T>&, Reader&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
