#include "pintuck/codec/entropy/integers.hpp"

#include <algorithm>

#include "pintuck/codec/block/choose.hpp"
#include "pintuck/codec/entropy/lane_coder.hpp"

namespace pintuck::detail::codec {
namespace {

constexpr int most_halvings = 12;
/// In the place of the number of halvings.
constexpr int by_lanes = 13;

template <class T>
coding::Grid grid_of(const Tensor<T>& integers, const Modes& wavelets, int halvings) {
  coding::Grid grid{0, halvings, 0, {1}, {1}};
  for (const int mode : coding_order(integers.extents)) {
    if (contains(wavelets, mode)) grid.wavelets |= 1U << grid.order;
    grid.extents[grid.order] = static_cast<std::int32_t>(integers.extents[mode]);
    grid.strides[grid.order++] = static_cast<std::int32_t>(integers.strides[mode]);
  }
  grid.order = std::max(grid.order, 1);
  return grid;
}

}  // namespace

Modes coding_order(const Extents& extents) {
  // Rows in the order of memory are faster, unless they are very short.
  constexpr Index shortest_row = 16;
  Modes modes;
  for (int k = 0; k < count(extents); ++k) {
    if (extents[k] > 1) modes.push_back(k);
  }
  const bool first_stays = !modes.empty() && extents[modes[0]] >= shortest_row;
  std::stable_sort(modes.begin() + (first_stays ? 1 : 0), modes.end(),
                   [&](int a, int b) { return extents[a] > extents[b]; });
  return modes;
}

template <class T>
void write_integers(Workspace<T>& work, const Tensor<T>& integers, const Modes& wavelets,
                    Index nonzeros, Effort effort, Writer& out) {
  if (suits_lanes(integers.size(), nonzeros, effort)) {
    if (const auto grid = lane_grid(integers.extents, integers.strides, effort)) {
      out.number(by_lanes);
      return write_lanes<T>(work, integers, {}, *grid, nullptr, out);
    }
  }
  if (work.host() != nullptr)
    return write_integers(*work.host(), work.on_the_host(integers), wavelets, nonzeros, effort,
                          out);
  const Phase phase(work, "pintuck::write_segments");
  // Each segment learns its probabilities anew, which costs this many values under half a percent.
  constexpr Index nonzeros_in_a_segment = 50000;
  constexpr Index zeros_as_slow_as_a_nonzero = 32;
  const Index labour = nonzeros + integers.size() / zeros_as_slow_as_a_nonzero;
  int halvings = 0;
  while (halvings < most_halvings && labour >> (halvings + 1) >= nonzeros_in_a_segment) ++halvings;
  const Index segments = Index{1} << halvings;

  constexpr Index spare_scalars = 16;
  Index room = integers.size() / segments;
  for (;;) {
    room += spare_scalars;
    const Tensor<T> buffer = work.take({room, segments});
    const Index capacity = room * Index{sizeof(T)};
    const Extents sizes = work.collect(
        coding::EncodeSegments<T>{integers_of(integers), grid_of(integers, wavelets, halvings),
                                  address_as<std::uint8_t>(buffer), capacity});
    const Index largest = *std::max_element(sizes.begin(), sizes.end());
    if (largest > capacity) {
      room = ceil_div(largest, sizeof(T));
      continue;
    }
    out.number(halvings);
    for (const Index size : sizes) out.number(size);
    for (Index i = 0; i < segments; ++i) {
      const Index start = out.size();
      out.bytes.resize(start + sizes[i]);
      work.download(buffer.slice(1, i, 1), sizes[i], out.bytes.data() + start);
    }
    return;
  }
}

template <class T>
Tensor<T> read_integers(Workspace<T>& work, const Extents& extents, const Modes& wavelets,
                        Reader& in) {
  const Reader start = in;
  const auto halvings = static_cast<int>(in.number(0, by_lanes, "the number of halvings"));
  Tensor<T> integers = work.take(extents);
  if (halvings != by_lanes && work.host() != nullptr) {
    work.device().upload(values_of(read_integers(*work.host(), extents, wavelets, in = start)),
                         integers);
    return integers;
  }
  if (halvings == by_lanes) {
    read_lanes<T>(work, {}, false, in, integers);
    return integers;
  }
  const Phase phase(work, "pintuck::read_segments");
  Extents starts{0};
  for (Index i = 0; i < Index{1} << halvings; ++i)
    starts.push_back(starts.back() + in.number(0, in.left(), "the size of a segment"));
  const Tensor<T> bytes = work.upload(in.take(starts.back()), starts.back());
  const Tensor<T> places = work.upload(starts.data(), count(starts) * Index{sizeof(Index)});
  work.device().fill(integers, 0);
  work.run(coding::DecodeSegments<T>{integers_of(integers), grid_of(integers, wavelets, halvings),
                                     address_as<std::uint8_t>(bytes), address_as<Index>(places)});
  return integers;
}

#define PINTUCK_INSTANTIATE(T)                                                               \
  template void write_integers(Workspace<T>&, const Tensor<T>&, const Modes&, Index, Effort, \
                               Writer&);                                                     \
  template Tensor<T> read_integers(Workspace<T>&, const Extents&, const Modes&, Reader&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
