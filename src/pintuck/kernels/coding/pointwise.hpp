#pragma once

// What is done to single values around a block's coder: setting kept values aside, logarithms for a
// relative bound, and a last adjustment. All of it gives the same bits on every backend.

#include "pintuck/kernels/coding/values.hpp"

namespace pintuck::detail::coding {

inline constexpr int most_kept_values = 12;

/// Makes holes of the entries that equal a kept value, and counts them.
template <class T>
struct BlankKept {
  static constexpr const char* label = "pintuck::blank_kept";
  struct Partial {
    std::int32_t times[most_kept_values];  // NOLINT(modernize-avoid-c-arrays)
  };
  const T* x;
  T* rest;
  Index size;
  int kept;
  T values[most_kept_values];  // NOLINT(modernize-avoid-c-arrays)
  Partial* partials = nullptr;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    Partial found{};
    for (int k = 0; k < kept; ++k) {
      const T* const from = k == 0 ? x : rest;
      T* const to = rest;
      const T value = values[k];
      std::int32_t times = 0;
      PINTUCK_SIMD(reduction(+ : times))
      for (Index i = span.first; i < span.end; i += Span::step) {
        times += from[i] == value ? 1 : 0;
        to[i] = from[i] == value ? static_cast<T>(NAN) : from[i];
      }
      found.times[k] = times;
    }
    partials[item] = found;
  }
};

/// Between a mask of 0 and 1 and the entries that it stands for.
template <class T>
struct Mask {
  static constexpr const char* label = "pintuck::mask";
  enum Task : std::uint8_t { find_value, find_negative, set_value, negate, fill_holes };
  Task task;
  T* x;
  Integer<T>* mask;
  Index size;
  T value;  ///< NaN for the holes

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const Mask k = *this;
    const bool of_holes = std::isnan(value);
    // NOLINTBEGIN(bugprone-branch-clone): it cannot see into a SIMD loop
    if (task == find_value || task == find_negative) {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step) {
        const int is_value = of_holes ? (std::isnan(k.x[i]) ? 1 : 0) : (k.x[i] == k.value ? 1 : 0);
        k.mask[i] = k.task == find_value
                        ? is_value
                        : (std::copysign(T{1}, std::isnan(k.x[i]) ? T{1} : k.x[i]) < 0 ? 1 : 0);
      }
    } else if (task == fill_holes) {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step)
        k.x[i] = std::isnan(k.x[i]) ? k.value : k.x[i];
    } else {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step)
        k.x[i] = (k.mask[i] & 1) == 0 ? k.x[i] : k.task == negate ? -k.x[i] : k.value;
    }
    // NOLINTEND(bugprone-branch-clone)
  }
};

/// The `Count` terms of a power series from term `First` on, over x^First. The halves are summed
/// apart, since by Horner's rule each step would wait for the last.
template <class Series, int Count, int First = 0>
PINTUCK_HOST_DEVICE double power_series(double x) {
  if constexpr (Count == 1) {
    constexpr double coefficient = Series::coefficient(First);
    return coefficient;
  } else {
    static_assert(Count <= 16);
    constexpr int half = Count > 8 ? 8 : Count > 4 ? 4 : Count > 2 ? 2 : 1;
    const double square = rounded_product(x, x);
    const double fourth = rounded_product(square, square);
    const double power = half == 1   ? x
                         : half == 2 ? square
                         : half == 4 ? fourth
                                     : rounded_product(fourth, fourth);
    return power_series<Series, half, First>(x) +
           rounded_product(power_series<Series, Count - half, First + half>(x), power);
  }
}
struct Exponential {
  PINTUCK_HOST_DEVICE static constexpr double coefficient(int k) {
    double factorial = 1;
    for (int i = 2; i <= k; ++i) factorial *= i;
    return 1 / factorial;
  }
};
/// atanh(s) / s, in s².
struct AreaTangent {
  PINTUCK_HOST_DEVICE static constexpr double coefficient(int k) { return 1.0 / (2 * k + 1); }
};

/// Of a positive, finite number, to about 1e-15.
PINTUCK_HOST_DEVICE inline double portable_log2(double x) {
  const bool subnormal = x < 0x1p-1000;
  // With the exponent split off, the rest lies between the roots of 1/2 and of 2.
  constexpr std::int64_t root_of_half = 0x3fe6a09e667f3bcd;
  const auto bits = same_bits<std::int64_t>(subnormal ? x * 0x1p100 : x);
  const std::int64_t exponent = (bits - root_of_half) >> 52;
  const auto m = same_bits<double>(bits - exponent * (std::int64_t{1} << 52));
  const double s = (m - 1) / (m + 1);
  const double series = power_series<AreaTangent, 10>(rounded_product(s, s));
  constexpr double two_over_ln_2 = 2.8853900817779268;
  return rounded_product(rounded_product(series, s), two_over_ln_2) +
         (static_cast<double>(static_cast<std::int32_t>(exponent)) - (subnormal ? 100 : 0));
}

/// Of a whole number from -1022 to 1023. The sum leaves the biased exponent in the lowest bits.
PINTUCK_HOST_DEVICE inline double power_of_two(double exponent) {
  return same_bits<double>(same_bits<std::uint64_t>(exponent + (0x1p52 + 1023)) << 52);
}

PINTUCK_HOST_DEVICE inline double portable_exp2(double y) {
  constexpr double beyond_doubles = 1100;
  const double inside = clamped(y, -beyond_doubles, beyond_doubles);
  const double whole = std::rint(inside);
  constexpr double ln_2 = 0.6931471805599453;
  const double series = power_series<Exponential, 14>(rounded_product(inside - whole, ln_2));
  // In two factors, since the power itself may be no normal number.
  const double half = std::rint(whole / 2);
  return rounded_product(rounded_product(series, power_of_two(half)), power_of_two(whole - half));
}

/// A map under which a relative bound becomes an absolute one.
struct Logarithm {
  /// If positive, sizes below it are mapped linearly and signs stay. Else only sizes are mapped.
  double knee;
  double centre;  ///< the logarithm of the knee, or one that keeps the mapped values small
  /// Below this logarithm it counts twice, since rounding to a subnormal can double an error.
  double steep_below;
  double lift;  ///< added on the way back, where a factor may be further below 1 than above
  Finish finish;

  static constexpr double slope = 1.4426950408889634;

  double forward(double x) const { return knee > 0 ? forward<true>(x) : forward<false>(x); }
  template <bool HasKnee>
  PINTUCK_HOST_DEVICE double forward(double x) const {
    const double size = std::fabs(x);
    const double y = portable_log2(size);
    double mapped = y + lesser(y - steep_below, 0.0) - centre;
    if (HasKnee)
      mapped = std::copysign(size < knee ? rounded_product(size / knee, slope) : mapped + slope, x);
    return std::isnan(x) ? x : mapped;
  }
  template <bool HasKnee>
  PINTUCK_HOST_DEVICE double backward(double y) const {
    const double mapped = (HasKnee ? std::fabs(y) - slope : y) + centre;
    double x = portable_exp2(mapped - lesser(mapped - steep_below, 0.0) / 2 + lift);
    if (HasKnee) x = std::fabs(y) < slope ? rounded_product(y / slope, knee) : std::copysign(x, y);
    x = clamped(x, finish.low, finish.high);
    return std::isnan(y) ? y : x;
  }
};

template <class From, class To>
struct MapLogarithm {
  static constexpr const char* label = "pintuck::logarithm";
  const From* from;
  To* to;
  Index size;
  Logarithm logarithm;
  bool forward;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    if (logarithm.knee > 0) return forward ? map<true, true>(span) : map<false, true>(span);
    forward ? map<true, false>(span) : map<false, false>(span);
  }
  /// A branch inside the loop would keep it out of vectors.
  template <bool Forward, bool HasKnee>
  PINTUCK_HOST_DEVICE void map(const Span& span) const {
    const MapLogarithm k = *this;
    const Logarithm of = logarithm;
    PINTUCK_SIMD()
    for (Index i = span.first; i < span.end; i += Span::step) {
      const double x = k.from[i];
      k.to[i] = static_cast<To>(Forward ? of.forward<HasKnee>(x) : of.backward<HasKnee>(x));
    }
  }
};

/// By a quotient, since the product `relative` |x| is rounded up by much if it is subnormal.
PINTUCK_HOST_DEVICE inline bool misses_both(double x, double y, double absolute, double relative) {
  const double error = std::fabs(y - x);
  return (error > absolute ? error : 0) / std::fabs(x) > relative;
}

/// y + shift, or y + shift |y|; or y rounded to a whole number.
struct Adjustment {
  enum Kind : std::uint8_t { add, add_in_proportion, round };
  Kind kind;
  double shift;
  Finish finish;

  template <Kind Of, class T>
  PINTUCK_HOST_DEVICE T applied(T y) const {
    const double moved = y + (Of == add ? shift : rounded_product(shift, std::fabs(y)));
    const T finished = finish(Of == round ? std::rint(y) : static_cast<T>(moved));
    return std::isnan(y) ? y : finished;
  }
};

/// Adjusts y in place; or, if there is an x, only measures what that would give.
template <class T>
struct Adjust {
  static constexpr const char* label = "pintuck::adjust";
  struct Partial {
    Residual residual;
    double sizes;   ///< the sum of |y|, with the scale
    Index outside;  ///< entries that miss the bound
  };
  T* y;
  const T* x;
  Index size;
  Adjustment adjustment;
  double scale;
  double absolute, relative;
  Partial* partials = nullptr;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    if (adjustment.kind == Adjustment::add) return run<Adjustment::add>(item);
    if (adjustment.kind == Adjustment::round) return run<Adjustment::round>(item);
    run<Adjustment::add_in_proportion>(item);
  }
  template <Adjustment::Kind Of>
  PINTUCK_HOST_DEVICE void run(Index item) const {
    const Span span(item, size);
    const Adjust k = *this;
    const Adjustment by = adjustment;
    if (x == nullptr) {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step) k.y[i] = by.applied<Of>(k.y[i]);
      return;
    }
    double squares = 0, largest = 0, sum = 0, sizes = 0;
    std::int64_t outside = 0;
    PINTUCK_SIMD(reduction(+ : squares, sum, sizes, outside) reduction(max : largest))
    for (Index i = span.first; i < span.end; i += Span::step) {
      const double before = masked(k.x[i], !std::isnan(k.y[i]));
      const double after = unless_nan(by.applied<Of>(k.y[i]));
      const double error = after * k.scale - before * k.scale;
      squares += error * error;
      sum += error;
      sizes += std::fabs(after) * k.scale;
      largest = greater(std::fabs(error), largest);
      outside += misses_both(before, after, k.absolute, k.relative) ? 1 : 0;
    }
    partials[item] = {{squares, largest, sum, 0, 0}, sizes, outside};
  }
};

}  // namespace pintuck::detail::coding
