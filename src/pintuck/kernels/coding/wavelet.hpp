#pragma once

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

/// Shorter signals are not split. The filters then reach past at most one end.
inline constexpr Index shortest_split = 8;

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

  PINTUCK_HOST_DEVICE Index stretches() const {
    return parts_of(parts_of(fibers.length, 2), pairs_in_an_item);
  }
  Index items() const {
    return (fibers.inner == 1 ? parts_of(fibers.outer, rows_in_an_item()) : fibers.strips()) *
           stretches();
  }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Index count = stretches();
    const Index first = count == 1 ? 0 : item % count * pairs_in_an_item;
    const Index end = lesser(first + pairs_in_an_item, parts_of(fibers.length, 2));
    if (count > 1) item /= count;
    merge ? run<true>(item, first, end) : run<false>(item, first, end);
  }

 private:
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

  /// Contiguous fibers that are short go several to an item, which share the work on their ends.
  PINTUCK_HOST_DEVICE Index rows_in_an_item() const {
    return clamped<Index>(pairs_in_an_item / fibers.length, 1, 32);
  }

  PINTUCK_HOST_DEVICE Rows rows_of(const Fibering::Strip& strip) const {
    return {start(signal, strip), start(low, strip), start(high, strip), fibers.inner,
            fibers.length};
  }

  template <bool Merge>
  PINTUCK_HOST_DEVICE void run(Index item, Index first, Index end) const {
    if (fibers.inner > 1) {
      const Fibering::Strip strip = fibers.strip(item);
      const Rows rows = rows_of(strip);
      for (Index j = first; j < end; ++j) across<Merge>(rows, j, strip.width, 1, 1, 1);
      return;
    }
    // Here the vectors run along the fibers, away from the ends.
    const Index outer = item * rows_in_an_item();
    const Index count = lesser(rows_in_an_item(), fibers.outer - outer);
    const Index inside = clamped<Index>(2, first, end);
    const Index outside = clamped((fibers.length - 4) / 2, inside, end);
    for (Index i = 0; i < count && inside < outside; ++i)
      along<Merge>(rows_of({outer + i, 0, 1}), inside, outside);
    for (Index j = first; j < end; ++j) {
      if (j == inside) j = outside;
      if (j < end)
        across<Merge>(rows_of({outer, 0, 1}), j, count, signal.outer_stride, low.outer_stride,
                      high.outer_stride);
    }
  }

  /// One pair of places in `width` fibers, which lie this far apart in the three arrays.
  template <bool Merge>
  PINTUCK_HOST_DEVICE static void across(const Rows& rows, Index pair, Index width, Index in_signal,
                                         Index in_low, Index in_high) {
    const T* w[10];  // NOLINT(modernize-avoid-c-arrays): std::array is not there on a GPU
    for (int k = 0; k < 10; ++k) w[k] = rows.template at<Merge>(2 * pair + k - 4);
    const bool has_odd = 2 * pair + 1 < rows.length;
    T* const to_even = rows.template at<!Merge>(2 * pair);
    // Without an odd place, its value goes to the even one, and is overwritten.
    T* const to_odd = has_odd ? rows.template at<!Merge>(2 * pair + 1) : to_even;
    const Index even_step = Merge ? in_signal : in_low;
    const Index odd_step = Merge ? in_signal : has_odd ? in_high : in_low;
    PINTUCK_SIMD()
    for (Index i = 0; i < width; ++i) {
      const Index e = i * (Merge ? in_low : in_signal);
      const Index o = i * (Merge ? in_high : in_signal);
      const T at_even = even<Merge>(w[4][e], w[3][o] + w[5][o], w[2][e] + w[6][e],
                                    w[1][o] + w[7][o], w[0][e] + w[8][e]);
      to_odd[i * odd_step] = odd<Merge>(w[5][o], w[4][e] + w[6][e], w[3][o] + w[7][o],
                                        w[2][e] + w[8][e], w[1][o] + w[9][o]);
      to_even[i * even_step] = at_even;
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
