#pragma once

// WaveletLevel on a host, with `all_levels`. A cache line's worth of short fibers is copied side by
// side, so that every level and both ends run in whole vectors, within the cache.

#include <array>

#include "pintuck/kernels/coding/transpose_square.hpp"
#include "pintuck/kernels/coding/wavelet.hpp"

namespace pintuck::detail::host {

template <class T>
class WaveletTiles {
  using Level = coding::WaveletLevel<T>;
  static constexpr Index width = Level::fibers_in_a_tile;
  /// The rows that a filter reaches beyond an end.
  static constexpr Index margin = 5;
  using Row = std::array<T, width>;

 public:
  explicit WaveletTiles(const Level& level) : k_(level), n_(level.fibers.length) {}

  void operator()(Index item) const {
    constexpr Index most = coding::longest_in_a_tile;
    alignas(64) std::array<Row, most> bands;
    alignas(64) std::array<Row, most + 2 * margin> longer;
    alignas(64) std::array<Row, most / 2 + 2 * margin> shorter;
    const auto sequence = [&](int level) {
      return (level % 2 == 0 ? longer.data() : shorter.data()) + margin;
    };
    const auto length = [&](int level) { return ((n_ - 1) >> level) + 1; };
    int last = 0;
    while (length(last + 1) >= coding::shortest_split) ++last;

    if (!k_.merge) {
      move<true>(k_.signal, item, sequence(0));
      for (int level = 0; level <= last; ++level)
        filter<false>(sequence(level), length(level),
                      level == last ? bands.data() : sequence(level + 1), &bands[length(level + 1)],
                      1);
      return move<false>(k_.low, item, bands.data());
    }
    move<true>(k_.low, item, bands.data());
    for (Index j = 0; j < length(last + 1); ++j) sequence(last)[2 * j] = bands[j];
    for (int level = last; level >= 0; --level) {
      for (Index j = 0; j < length(level) / 2; ++j)
        sequence(level)[2 * j + 1] = bands[length(level + 1) + j];
      Row* const out = level == 0 ? bands.data() : sequence(level - 1);
      const Index step = level == 0 ? 1 : 2;
      filter<true>(sequence(level), length(level), out, out + step, 2 * step);
    }
    move<false>(k_.signal, item, bands.data());
  }

 private:
  template <bool Merge>
  static void filter(Row* x, Index n, Row* evens, Row* odds, Index step) {
    for (Index i = 1; i <= margin; ++i) {
      x[-i] = x[i];
      x[n - 1 + i] = x[n - 1 - i];
    }
    for (Index j = 0; 2 * j < n; ++j, x += 2) {
      Row& even = evens[j * step];
      // Without an odd place, its value goes to the even one, and is overwritten.
      Row& odd = 2 * j + 1 < n ? odds[j * step] : even;
      PINTUCK_SIMD()
      for (Index i = 0; i < width; ++i) {
        const T at_even =
            Level::template even<Merge>(x[0][i], x[-1][i] + x[1][i], x[-2][i] + x[2][i],
                                        x[-3][i] + x[3][i], x[-4][i] + x[4][i]);
        odd[i] = Level::template odd<Merge>(x[1][i], x[0][i] + x[2][i], x[-1][i] + x[3][i],
                                            x[-2][i] + x[4][i], x[-3][i] + x[5][i]);
        even[i] = at_even;
      }
    }
  }

  template <bool In>
  static void copy(T* array, T* tile, Index count) {
    std::memcpy(In ? tile : array, In ? array : tile, count * sizeof(T));
  }

  /// Between an item's fibers and a tile, whose other columns are zeros.
  template <bool In>
  void move(const typename Level::Array& array, Index item, Row* tile) const {
    const Index inner = k_.fibers.inner;
    if (inner >= width) {
      const auto strip = coding::Fibering{inner, n_, k_.fibers.outer, width}.strip(item);
      T* const first = array.data + strip.outer * array.outer_stride + strip.first;
      if (strip.width == width) {
        for (Index j = 0; j < n_; ++j) {
          __builtin_prefetch(first + j * inner + 2 * width);
          copy<In>(first + j * inner, tile[j].data(), width);
        }
        return;
      }
      for (Index j = 0; j < n_; ++j) {
        if (In) tile[j] = {};
        copy<In>(first + j * inner, tile[j].data(), strip.width);
      }
      return;
    }
    const Index count = std::min(width, inner * k_.fibers.outer - item * width);
    if (In && count < width) std::fill_n(tile, n_, Row{});
    Index i = 0;
    if constexpr (sizeof(T) == 4) {
      for (; inner == 1 && i + square_side <= count; i += square_side)
        move_squares<In>(array.data + (item * width + i) * array.outer_stride, array.outer_stride,
                         tile, i);
    }
    for (; i < count; ++i) {
      const Index fiber = item * width + i;
      T* const first = array.data + fiber / inner * array.outer_stride + fiber % inner;
      for (Index j = 0; j < n_; ++j) copy<In>(first + j * inner, &tile[j][i], 1);
    }
  }

  template <bool In>
  void move_squares(T* fibers, Index stride, Row* tile, Index column) const {
    for (Index next = 0; next < n_; next += square_side) {
      // The last square overlaps the one before it.
      const Index j = std::min(next, n_ - square_side);
      const auto in_array = [&](int i) { return fibers + i * stride + j; };
      const auto in_tile = [&](int i) { return &tile[j + i][column]; };
      In ? transpose_square(in_array, in_tile) : transpose_square(in_tile, in_array);
    }
  }

  Level k_;
  Index n_;
};

}  // namespace pintuck::detail::host
