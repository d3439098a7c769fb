#pragma once

// Between the data's values and the centred, scaled ones that are transformed. NaN is a hole.

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

template <class T>
struct Survey {
  static constexpr const char* label = "pintuck::survey";
  struct Partial {
    Index valid;
    double low, high;
    /// The sums are of (x - middle) / unit, so that they neither cancel nor overflow.
    double middle, unit, sum, squares;
    /// How often the ends come, and the values next to them, by which a fill shows.
    Index at_low, at_high;
    double next_low, next_high;
  };
  const T* x;
  Index size;
  Partial* partials = nullptr;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    auto low = static_cast<T>(HUGE_VAL);
    T high = -low;
    Integer<T> valid = 0;
    PINTUCK_SIMD(reduction(min : low) reduction(max : high) reduction(+ : valid))
    for (Index i = span.first; i < span.end; i += Span::step) {
      low = lesser(x[i], low);
      high = greater(x[i], high);
      valid += std::isnan(x[i]) ? 0 : 1;
    }
    constexpr T least_unit = sizeof(T) == sizeof(float) ? 1e-37 : 1e-300;
    const T middle = low / 2 + high / 2;
    const T unit = greater(high / 2 - low / 2, least_unit);
    const T gain = 1 / unit;
    T sum = 0;
    T squares = 0;
    Integer<T> at_low = 0, at_high = 0;
    constexpr auto infinity = static_cast<T>(HUGE_VAL);
    T next_low = infinity, next_high = -infinity;
    PINTUCK_SIMD(reduction(+ : sum, squares, at_low, at_high) reduction(min : next_low) reduction(max : next_high))
    for (Index i = span.first; i < span.end; i += Span::step) {
      const T offset = unless_nan((x[i] - middle) * gain);
      sum += offset;
      squares += offset * offset;
      at_low += x[i] == low ? 1 : 0;
      at_high += x[i] == high ? 1 : 0;
      next_low = lesser(x[i] > low ? x[i] : infinity, next_low);
      next_high = greater(x[i] < high ? x[i] : -infinity, next_high);
    }
    partials[item] = {valid,   low,    high,    middle,   unit,     sum,
                      squares, at_low, at_high, next_low, next_high};
  }
};

template <class From, class To>
struct Convert {
  static constexpr const char* label = "pintuck::convert";
  const From* from;
  To* to;
  Index size;

  Index items() const { return Span::items(size); }
  void operator()(Index item) const {
    const Span span(item, size);
    PINTUCK_SIMD()
    for (Index i = span.first; i < span.end; i += Span::step) to[i] = static_cast<To>(from[i]);
  }
};

/// z = x scale - mean. The holes of z become 0, or keep what they hold.
template <class T>
struct Centre {
  static constexpr const char* label = "pintuck::centre";
  const T* x;
  T* z;
  Index size;
  T scale, mean;
  bool keep_holes;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const Centre k = *this;
    if (keep_holes) {  // NOLINT(bugprone-branch-clone): it cannot see into a SIMD loop
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step) k.z[i] = k.centred(i, k.z[i]);
    } else {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step) k.z[i] = k.centred(i, 0);
    }
  }
  PINTUCK_HOST_DEVICE T centred(Index i, T hole) const {
    const T value = x[i] * scale - mean;
    return std::isnan(value) ? hole : value;
  }
};

/// What every decoded value goes through last.
struct Finish {
  double low, high;
  bool to_float;

  PINTUCK_HOST_DEVICE double operator()(double y) const {
    const double inside = clamped(y, low, high);
    const double rounded = static_cast<float>(inside);
    return to_float ? rounded : inside;
  }
  PINTUCK_HOST_DEVICE float operator()(float y) const {
    return clamped(y, static_cast<float>(low), static_cast<float>(high));
  }
};

/// Leaves the holes as they are.
struct FinishValid {
  static constexpr const char* label = "pintuck::finish";
  double* y;
  Index size;
  Finish finish;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    for (Index i = span.first; i < span.end; i += Span::step) {
      if (!std::isnan(y[i])) y[i] = finish(y[i]);
    }
  }
};

/// Of y - x over the valid entries, times a scale that keeps the squares in range.
struct Residual {
  double squares;
  double largest;
  double sum;
  Index moved_low, moved_high;  ///< entries at the ends of the range that have left them

  void add(const Residual& part) {
    *this = {squares + part.squares, greater(largest, part.largest), sum + part.sum,
             moved_low + part.moved_low, moved_high + part.moved_high};
  }
};

/// `decoded(i)` gives y, and may store what it likes.
template <class T, class Decoded>
PINTUCK_HOST_DEVICE Residual residual_of(const Span& span, const T* x, double scale,
                                         const Finish& range, const Decoded& decoded) {
  const auto low = static_cast<T>(range.low);
  const auto high = static_cast<T>(range.high);
  // Doubles are scaled first, lest their difference overflow. Floats are scaled last, and by what a
  // float can hold, so that no difference vanishes.
  constexpr bool narrow = sizeof(T) == sizeof(float);
  const auto gain = static_cast<T>(narrow ? clamped(scale, 0x1p-100, 0x1p100) : scale);
  T squares = 0, largest = 0, sum = 0;
  Integer<T> moved_low = 0, moved_high = 0;
  PINTUCK_SIMD(reduction(+ : squares, sum, moved_low, moved_high) reduction(max : largest))
  for (Index i = span.first; i < span.end; i += Span::step) {
    const T before = x[i];
    const T after = decoded(i);
    const T gap = unless_nan(narrow ? after - before : after * gain - before * gain);
    const T error = narrow ? gap * gain : gap;
    squares += error * error;
    sum += error;
    largest = greater<T>(std::fabs(gap), largest);
    moved_low += (before == low ? 1 : 0) & (after != low ? 1 : 0);
    moved_high += (before == high ? 1 : 0) & (after != high ? 1 : 0);
  }
  const double rest = scale / gain;
  constexpr double rounded_up = 1 + 0x1p-24;
  return {squares * rest * rest, narrow ? largest * rounded_up * scale : largest, sum * rest,
          moved_low, moved_high};
}

/// y = finish((y + mean) / scale), or with corrections finish((y scale + correction step) / scale).
/// It is measured against x if there is one.
template <class T>
struct Restore {
  static constexpr const char* label = "pintuck::restore";
  using Partial = Residual;
  T* y;
  const T* x;
  const Integer<T>* corrections;
  Index size;
  T mean, step, scale;
  Finish finish;
  Partial* partials = nullptr;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const Restore k = *this;
    const T unscale = 1 / scale;
    if (corrections == nullptr) {  // NOLINT(bugprone-branch-clone): as above
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step)
        k.y[i] = k.finish((k.y[i] + k.mean) * unscale);
    } else {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step)
        k.y[i] = k.finish((k.y[i] * k.scale + static_cast<T>(k.corrections[i]) * k.step) * unscale);
    }
    if (x != nullptr)
      partials[item] = residual_of(span, x, scale, finish, [&](Index i) { return k.y[i]; });
  }
};

/// The whole number of steps that brings y nearest to x.
template <class T>
struct FindCorrections {
  static constexpr const char* label = "pintuck::find_corrections";
  using Partial = Index;  ///< how many are not 0
  const T* x;
  const T* y;
  Integer<T>* corrections;
  Index size;
  T scale, step;
  Partial* partials = nullptr;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const FindCorrections k = *this;
    const T per_step = 1 / step;
    Integer<T> nonzeros = 0;
    PINTUCK_SIMD(reduction(+ : nonzeros))
    for (Index i = span.first; i < span.end; i += Span::step) {
      const T steps = (k.x[i] * k.scale - k.y[i] * k.scale) * per_step;
      k.corrections[i] = static_cast<Integer<T>>(std::rint(std::isnan(steps) ? 0 : steps));
      nonzeros += k.corrections[i] != 0 ? 1 : 0;
    }
    partials[item] = nonzeros;
  }
};

}  // namespace pintuck::detail::coding
