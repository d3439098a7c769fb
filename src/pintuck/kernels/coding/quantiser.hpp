#pragma once

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

/// Rounds a core to multiples of a step, toward zero where that saves more bits than it adds error.
template <class T>
struct Quantise {
  static constexpr const char* label = "pintuck::quantise";
  /// Rests are magnitudes less their integers, in steps.
  struct Partial {
    T squared_rests;
    T ones, rest_of_ones;
    T others, rest_of_others;
  };
  const T* core;
  Integer<T>* integers;
  Index size;
  Index thinning;  ///< above 1, only a part is looked at
  Index a, b, c;   ///< the strides at which neighbours lie; c is the largest
  T per_step;
  Partial* partials = nullptr;

  Index items() const { return Span::items(parts_of(size, thinning)); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item / Span::step * Span::step * thinning + item % Span::step, size);
    const bool alike = is_alike(span, a) && is_alike(span, b) && is_alike(span, c);
    partials[item] = is_all_zero(span) ? zeros(span) : alike ? run<true>(span) : run<false>(span);
  }

 private:
  // A lone 1 among zeros costs many bits, so it takes more to become one: the threshold falls from
  // the first of these to the second as the neighbours grow.
  static constexpr T threshold_alone = 1.15;
  static constexpr T threshold_in_company = 0.58;
  static constexpr T round_up_from = 0.56;

  /// Compared as integers, which takes one instruction on any vector unit.
  PINTUCK_HOST_DEVICE static T size_up_to(T x, T most) {
    return same_bits<T>(lesser(same_bits<Integer<T>>(std::fabs(x)), same_bits<Integer<T>>(most)));
  }

  PINTUCK_HOST_DEVICE bool is_all_zero(const Span& span) const {
    Integer<T> largest = 0;
    PINTUCK_SIMD(reduction(max : largest))
    for (Index i = span.first; i < span.end; i += Span::step)
      largest = greater(same_bits<Integer<T>>(std::fabs(core[i])), largest);
    return same_bits<T>(largest) * per_step < threshold_in_company;
  }

  PINTUCK_HOST_DEVICE Partial zeros(const Span& span) const {
    const Quantise k = *this;
    T squares = 0;
    PINTUCK_SIMD(reduction(+ : squares))
    for (Index i = span.first; i < span.end; i += Span::step) {
      squares += (k.core[i] * k.per_step) * (k.core[i] * k.per_step);
      k.integers[i] = 0;
    }
    return {squares, 0, 0, 0, 0};
  }

  /// The distances of two neighbours. An entry stands in for one that lies outside.
  struct Pair {
    Index before, after;
  };
  PINTUCK_HOST_DEVICE Pair pair_at(Index i, Index stride) const {
    return {i >= stride ? stride : 0, i + stride < size ? stride : 0};
  }
  /// Whether all entries of the span have the same pair.
  PINTUCK_HOST_DEVICE bool is_alike(const Span& span, Index stride) const {
    const Pair first = pair_at(span.first, stride);
    const Pair last = pair_at(span.end - 1, stride);
    return first.before == last.before && first.after == last.after;
  }
  PINTUCK_HOST_DEVICE T sizes_of(Index i, Pair pair, T most) const {
    return size_up_to(core[i - pair.before], most) + size_up_to(core[i + pair.after], most);
  }

  template <bool Alike>
  PINTUCK_HOST_DEVICE Partial run(const Span& span) const {
    const Quantise k = *this;
    const Pair at_a = pair_at(span.first, a), at_b = pair_at(span.first, b),
               at_c = pair_at(span.first, c);
    const T most = T{1.5} / per_step;
    const T weight = per_step / 6;
    T squares = 0, nonzeros = 0, rest_of_nonzeros = 0, others = 0, rest_of_others = 0;
    PINTUCK_SIMD(reduction(+ : squares, nonzeros, rest_of_nonzeros, others, rest_of_others))
    for (Index i = span.first; i < span.end; i += Span::step) {
      const T around = weight * (k.sizes_of(i, Alike ? at_a : k.pair_at(i, k.a), most) +
                                 k.sizes_of(i, Alike ? at_b : k.pair_at(i, k.b), most) +
                                 k.sizes_of(i, Alike ? at_c : k.pair_at(i, k.c), most));
      const T steps = std::fabs(k.core[i]) * k.per_step;
      const T rounded = std::floor(steps + (1 - round_up_from));
      const T threshold =
          threshold_alone - size_up_to(around, threshold_alone - threshold_in_company);
      const T whole = steps < threshold ? 0 : rounded;
      const T rest = steps - whole;
      const T is_nonzero = size_up_to(whole, 1);
      const T is_other = size_up_to(whole, 2) - is_nonzero;
      squares += rest * rest;
      nonzeros += is_nonzero;
      rest_of_nonzeros += is_nonzero * rest;
      others += is_other;
      rest_of_others += is_other * rest;
      k.integers[i] = static_cast<Integer<T>>(std::copysign(whole, k.core[i]));
    }
    return {squares, nonzeros - others, rest_of_nonzeros - rest_of_others, others, rest_of_others};
  }
};

/// An integer stands for the mean of the magnitudes that were rounded to it.
template <class T>
struct Dequantise {
  static constexpr const char* label = "pintuck::dequantise";
  const Integer<T>* integers;
  T* core;
  Index size;
  T step, shift_of_ones, shift_of_others;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const Dequantise k = *this;
    PINTUCK_SIMD()
    for (Index i = span.first; i < span.end; i += Span::step) {
      const auto whole = static_cast<T>(k.integers[i]);
      const T shift = whole == 0 ? 0 : std::fabs(whole) == 1 ? k.shift_of_ones : k.shift_of_others;
      k.core[i] = (whole + (whole < 0 ? -shift : shift)) * k.step;
    }
  }
};

/// How far along its fibers each strip holds anything but zeros; at least 1.
template <class T>
struct UsedLength {
  static constexpr const char* label = "pintuck::used_length";
  using Partial = std::int32_t;
  const Integer<T>* integers;
  Fibering fibers;
  Partial* partials = nullptr;

  Index items() const { return fibers.strips(); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Fibering::Strip strip = fibers.strip(item);
    const Integer<T>* const first = integers + fibers.start(strip);
    Index length = fibers.length;
    if (fibers.inner == 1) {
      while (length > 1 && first[length - 1] == 0) --length;
    }
    for (; length > 1; --length) {
      Integer<T> any = 0;
      for (Index i = 0; i < strip.width; ++i) any |= first[(length - 1) * fibers.inner + i];
      if (any != 0) break;
    }
    partials[item] = static_cast<Partial>(length);
  }
};

/// What a squared error of one step squared is worth in bits, where the coder works.
inline constexpr double bits_for_a_squared_step = 8;

/// About the bits that each column of a matrix would take, with its rounding error priced in.
struct ColumnPrices {
  static constexpr const char* label = "pintuck::column_prices";
  struct Partial {
    double bits;
    double bits_if_dropped;
  };
  const double* x;
  const double* weights;  ///< of the rows
  Index rows, columns;
  double per_step;
  Partial* partials = nullptr;

  Index items() const { return columns; }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    // Up to here a value becomes zero. The two prices meet there.
    constexpr double dead_zone = 0.6;
    constexpr double bits_of_a_one = 3.64;
    const double* const column = x + item * rows;
    const ColumnPrices k = *this;
    double bits = 0, bits_if_dropped = 0;
    PINTUCK_SIMD(reduction(+ : bits, bits_if_dropped))
    for (Index i = 0; i < k.rows; ++i) {
      const double steps = std::fabs(column[i]) * k.per_step;
      const double dropped = bits_for_a_squared_step * steps * steps;
      // A float's bits, read as an integer, are nearly its logarithm.
      const double octaves =
          static_cast<double>(same_bits<std::int32_t>(static_cast<float>(steps))) * 0x1p-23 - 127;
      bits += k.weights[i] * (steps < dead_zone ? dropped : bits_of_a_one + octaves);
      bits_if_dropped += k.weights[i] * dropped;
    }
    partials[item] = {bits, bits_if_dropped};
  }
};

}  // namespace pintuck::detail::coding
