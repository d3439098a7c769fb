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
    PINTUCK_SIMD(reduction(+ : sum, squares))
    for (Index i = span.first; i < span.end; i += Span::step) {
      const T offset = (x[i] - middle) * gain;
      const T valid_offset = std::isnan(offset) ? 0 : offset;
      sum += valid_offset;
      squares += valid_offset * valid_offset;
    }
    partials[item] = {valid, low, high, middle, unit, sum, squares};
  }
};

template <class From, class To>
struct Convert {
  static constexpr const char* label = "pintuck::convert";
  const From* from;
  To* to;
  Index size;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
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

/// Of x - y over the valid entries, times a scale that keeps the squares in range.
struct Misfit {
  double squares;
  double largest;
};

/// y = finish((y + mean) / scale), or with corrections finish((y scale + correction step) / scale).
/// It is measured against x if there is one.
template <class T>
struct Restore {
  static constexpr const char* label = "pintuck::restore";
  using Partial = Misfit;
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
    if (x == nullptr) return;
    T squares = 0;
    T largest = 0;
    PINTUCK_SIMD(reduction(+ : squares) reduction(max : largest))
    for (Index i = span.first; i < span.end; i += Span::step) {
      const T difference = k.x[i] * k.scale - k.y[i] * k.scale;
      const T distance = std::isnan(difference) ? 0 : std::fabs(difference);
      squares += distance * distance;
      largest = greater(distance, largest);
    }
    partials[item] = {squares, largest};
  }
};

/// The whole number of steps that brings y nearest to x.
template <class T>
struct FindCorrections {
  static constexpr const char* label = "pintuck::find_corrections";
  const T* x;
  const T* y;
  Integer<T>* corrections;
  Index size;
  T scale, step;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const FindCorrections k = *this;
    const T per_step = 1 / step;
    PINTUCK_SIMD()
    for (Index i = span.first; i < span.end; i += Span::step) {
      const T steps = (k.x[i] * k.scale - k.y[i] * k.scale) * per_step;
      k.corrections[i] = static_cast<Integer<T>>(std::rint(std::isnan(steps) ? 0 : steps));
    }
  }
};

}  // namespace pintuck::detail::coding
