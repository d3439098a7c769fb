#pragma once

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

/// Shorter signals are not split. The filters then reach past at most one end.
inline constexpr Index shortest_split = 8;
inline constexpr Index longest_in_a_tile = 512;

/// One level of the CDF 9/7 wavelet with mirrored ends: from a signal to its low and high bands, or
/// back. Seen as one sequence, the low band has the even places and the high band the odd ones.
template <class T>
struct WaveletLevel {
  static constexpr const char* label = "pintuck::wavelet";
  struct Array {
    T* data;
    Index outer_stride;
  };
  Array signal, low, high;
  Fibering fibers;
  Index pairs_in_an_item;
  bool merge;
  /// Only on a host, up to `longest_in_a_tile`. All bands then lie in `low`.
  bool all_levels = false;
  static constexpr Index fibers_in_a_tile = 64 / sizeof(T);

  PINTUCK_HOST_DEVICE Index stretches() const {
    return parts_of(parts_of(fibers.length, 2), pairs_in_an_item);
  }
  Index items() const {
    if (!all_levels) return fibers.strips() * stretches();
    return fibers.inner < fibers_in_a_tile
               ? parts_of(fibers.inner * fibers.outer, fibers_in_a_tile)
               : parts_of(fibers.inner, fibers_in_a_tile) * fibers.outer;
  }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Index count = stretches();
    const Index first = count == 1 ? 0 : item % count * pairs_in_an_item;
    const Index end = lesser(first + pairs_in_an_item, parts_of(fibers.length, 2));
    if (count > 1) item /= count;
    merge ? run<true>(item, first, end) : run<false>(item, first, end);
  }

  static constexpr T h0 = 0.852698679009403419, h1 = 0.377402855612653764,
                     h2 = -0.110624404418423409, h3 = -0.023849465019380002,
                     h4 = 0.037828455506995461;
  static constexpr T g0 = 0.788485616405664398, g1 = -0.418092273222212201,
                     g2 = -0.040689417609558437, g3 = 0.064538882628938439;

  /// The outputs at an even and an odd place, from the inputs at and around that place.
  template <bool Merge>
  PINTUCK_HOST_DEVICE static T even(T at, T by1, T by2, T by3, T by4) {
    return Merge ? g0 * at - h1 * by1 + g2 * by2 - h3 * by3
                 : h0 * at + h1 * by1 + h2 * by2 + h3 * by3 + h4 * by4;
  }
  template <bool Merge>
  PINTUCK_HOST_DEVICE static T odd(T at, T by1, T by2, T by3, T by4) {
    return Merge ? h0 * at - g1 * by1 + h2 * by2 - g3 * by3 + h4 * by4
                 : g0 * at + g1 * by1 + g2 * by2 + g3 * by3;
  }

 private:
  struct Rows {
    T *signal, *low, *high;
    Index inner, length;

    template <bool InBands>
    PINTUCK_HOST_DEVICE T* at(Index place) const {
      const Index i = place < 0 ? -place : place >= length ? 2 * (length - 1) - place : place;
      return InBands ? ((i & 1) == 0 ? low : high) + (i >> 1) * inner : signal + i * inner;
    }
  };

  PINTUCK_HOST_DEVICE static T* start(const Array& array, const Fibering::Strip& strip) {
    return array.data + strip.outer * array.outer_stride + strip.first;
  }

  template <bool Merge>
  PINTUCK_HOST_DEVICE void run(Index item, Index first, Index end) const {
    const Fibering::Strip strip = fibers.strip(item);
    const Rows rows{start(signal, strip), start(low, strip), start(high, strip), fibers.inner,
                    fibers.length};
    // In contiguous fibers the vectors run along them, away from the ends.
    const Index inside = fibers.inner == 1 ? clamped<Index>(2, first, end) : end;
    const Index outside = clamped((fibers.length - 4) / 2, inside, end);
    along<Merge>(rows, inside, outside);
    for (Index j = first; j < end; ++j) {
      if (j == inside) j = outside;
      if (j < end) across<Merge>(rows, j, strip.width);
    }
  }

  /// One pair of places in `width` neighbouring fibers.
  template <bool Merge>
  PINTUCK_HOST_DEVICE static void across(const Rows& rows, Index pair, Index width) {
    const T* w[10];  // NOLINT(modernize-avoid-c-arrays): std::array is not there on a GPU
    for (int k = 0; k < 10; ++k) w[k] = rows.template at<Merge>(2 * pair + k - 4);
    const bool has_odd = 2 * pair + 1 < rows.length;
    T* const to_even = rows.template at<!Merge>(2 * pair);
    // Without an odd place, its value goes to the even one, and is overwritten.
    T* const to_odd = has_odd ? rows.template at<!Merge>(2 * pair + 1) : to_even;
    PINTUCK_SIMD()
    for (Index i = 0; i < width; ++i) {
      const T at_even = even<Merge>(w[4][i], w[3][i] + w[5][i], w[2][i] + w[6][i],
                                    w[1][i] + w[7][i], w[0][i] + w[8][i]);
      to_odd[i] = odd<Merge>(w[5][i], w[4][i] + w[6][i], w[3][i] + w[7][i], w[2][i] + w[8][i],
                             w[1][i] + w[9][i]);
      to_even[i] = at_even;
    }
  }

  template <bool Merge>
  PINTUCK_HOST_DEVICE static void along(const Rows& rows, Index first, Index end) {
    T* const x = rows.signal;
    T* const l = rows.low;
    T* const h = rows.high;
    PINTUCK_SIMD()
    for (Index j = first; j < end; ++j) {
      const Index i = 2 * j;
      if constexpr (Merge) {
        x[i] = even<true>(l[j], h[j - 1] + h[j], l[j - 1] + l[j + 1], h[j - 2] + h[j + 1], 0);
        x[i + 1] = odd<true>(h[j], l[j] + l[j + 1], h[j - 1] + h[j + 1], l[j - 1] + l[j + 2],
                             h[j - 2] + h[j + 2]);
      } else {
        l[j] = even<false>(x[i], x[i - 1] + x[i + 1], x[i - 2] + x[i + 2], x[i - 3] + x[i + 3],
                           x[i - 4] + x[i + 4]);
        h[j] = odd<false>(x[i + 1], x[i] + x[i + 2], x[i - 1] + x[i + 3], x[i - 2] + x[i + 4], 0);
      }
    }
  }
};

}  // namespace pintuck::detail::coding
