#include "pintuck/codec/block/lorenzo.hpp"

#include <algorithm>
#include "pintuck/codec/entropy/integers.hpp"

namespace pintuck::detail::codec {
namespace {

template <class T>
void take_differences(Workspace<T>& work, const Tensor<T>& integers, int mode, bool undo,
                      bool modulo_two) {
  work.run(coding::Differences<T>{integers_of(integers), work.fibering(integers.extents, mode),
                                  undo, modulo_two});
}

}  // namespace

template <class T>
Tiles<T>::Tiles(Workspace<T>& work, const Tensor<T>& block)
    : x(block), block_extents(block.extents) {
  constexpr Index entries_in_a_tile = 2048;
  constexpr Index tiles = 16;
  if (block.size() <= 2 * tiles * entries_in_a_tile) return;
  Extents tile = block.extents;
  while (product(tile) > entries_in_a_tile) {
    Index& longest = *std::max_element(tile.rbegin(), tile.rend());
    longest = std::max<Index>(1, longest * 3 / 4);
  }
  Extents stacked = tile;
  stacked.push_back(tiles);
  x = work.take(stacked);
  for (Index i = 0; i < tiles; ++i) {
    Box box = Box::whole(tile);
    // Each mode is visited at evenly spaced places, in an order of its own.
    for (int k = 0; k < block.order(); ++k) {
      const Index place = (i + (6 * i + 5) * k) % tiles;
      box.offsets[k] = (block.extents[k] - tile[k] + 1) * (2 * place + 1) / (2 * tiles);
    }
    work.device().copy(block.block(box), x.slice(block.order(), i, 1).reshaped(tile));
  }
}

template <class T>
Lorenzo choose_lorenzo(Workspace<T>& work, const Tiles<T>& tiles, const Tensor<T>& integers,
                       bool modulo_two, double bytes_to_beat) {
  const Phase phase(work, "pintuck::choose_lorenzo");
  constexpr int most_modes = 6;
  constexpr double out_of_reach = 3;
  const Extents& whole = tiles.block_extents;
  const auto bytes_with = [&](const Modes& modes) {
    // A tile's first slice has no neighbour before it, unlike most of the block's.
    Tensor<T> inner = integers;
    for (const int k : modes) {
      if (inner.extents[k] < whole[k]) inner = inner.slice(k, 1, inner.extents[k] - 1);
    }
    Writer out;
    write_integers(work, inner, {}, 0, Effort::best, out);
    return static_cast<double>(out.size()) * static_cast<double>(product(whole)) /
           static_cast<double>(inner.size());
  };
  Modes candidates;
  for (int k = 0; k < count(whole) && count(candidates) < most_modes; ++k) {
    if (integers.extents[k] > 1) candidates.push_back(k);
  }
  Lorenzo best{Modes(candidates.begin(), candidates.begin() + std::min(2, count(candidates))), 0};
  for (const int k : best.modes) take_differences(work, integers, k, false, modulo_two);
  best.bytes = bytes_with(best.modes);
  if (best.bytes > out_of_reach * bytes_to_beat) return best;

  for (auto k = candidates.rbegin(); k != candidates.rend(); ++k) {
    const bool had = contains(best.modes, *k);
    Lorenzo other = best;
    if (had) other.modes.erase(std::find(other.modes.begin(), other.modes.end(), *k));
    if (!had) other.modes.push_back(*k);
    take_differences(work, integers, *k, had, modulo_two);
    other.bytes = bytes_with(other.modes);
    if (other.bytes < best.bytes) {
      best = other;
    } else {
      take_differences(work, integers, *k, !had, modulo_two);
    }
  }
  return best;
}

template <class T>
void write_lorenzo(Workspace<T>& work, const Tensor<T>& integers, const Lorenzo& prediction,
                   bool modulo_two, Effort effort, Writer& out) {
  Index bits = 0;
  for (const int k : prediction.modes) {
    take_differences(work, integers, k, false, modulo_two);
    bits |= Index{1} << k;
  }
  out.number(bits);
  constexpr double nonzeros_in_a_byte = 2;
  write_integers(
      work, integers, {},
      std::min(integers.size(), static_cast<Index>(nonzeros_in_a_byte * prediction.bytes)), effort,
      out);
}

template <class T>
Tensor<T> read_lorenzo(Workspace<T>& work, const Extents& extents, bool modulo_two, Reader& in) {
  const Index bits =
      in.number(0, (Index{1} << count(extents)) - 1, "the set of modes with differences");
  Tensor<T> integers = read_integers(work, extents, {}, in);
  for (int k = 0; k < count(extents); ++k) {
    if ((bits >> k & 1) != 0) take_differences(work, integers, k, true, modulo_two);
  }
  return integers;
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template struct Tiles<T>;                                                                        \
  template Lorenzo choose_lorenzo(Workspace<T>&, const Tiles<T>&, const Tensor<T>&, bool, double); \
  template void write_lorenzo(Workspace<T>&, const Tensor<T>&, const Lorenzo&, bool, Effort,       \
                              Writer&);                                                            \
  template Tensor<T> read_lorenzo(Workspace<T>&, const Extents&, bool, Reader&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
