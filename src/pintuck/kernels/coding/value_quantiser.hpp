#pragma once

// Values as integers, without a transform. Every backend decodes these to the same bits.

#include "pintuck/kernels/coding/values.hpp"

namespace pintuck::detail::coding {

/// A rising sequence of values, counted by integers.
struct ValueQuantiser {
  enum Kind : std::uint8_t { uniform, halves, floats, doubles, table };
  Kind kind;
  double origin = 0;  ///< this and the next two only if evenly spaced
  double step = 1;
  Finish finish = {};
  const double* entries = nullptr;  ///< of a table, in the device's memory
  std::int32_t size = 0;

  /// Of the nearest value, if the quantiser has one near.
  template <class I>
  PINTUCK_HOST_DEVICE I index(double x) const {
    if (kind == table) {
      std::int32_t first = 0;
      for (std::int32_t left = size; left > 1; left -= left / 2)
        first += entries[first + left / 2] <= x ? left / 2 : 0;
      return first;
    }
    if (kind == doubles) return static_cast<I>(in_order(same_bits<std::int64_t>(x)));
    if (kind == uniform) {
      constexpr auto most = static_cast<double>(I{1} << (8 * sizeof(I) - 2));
      return static_cast<I>(clamped(std::rint((x - origin) / step), -most, most));
    }
    const auto bits = same_bits<std::int32_t>(static_cast<float>(x));
    if (kind == floats) return in_order(bits);
    const std::int32_t magnitude = bits & INT32_MAX;
    const std::int32_t half = magnitude >= least_normal_half
                                  ? (magnitude >> 13) - half_bias
                                  : static_cast<std::int32_t>(std::fabs(x) * 0x1p24);
    return bits < 0 ? ~half : half;
  }

  PINTUCK_HOST_DEVICE double value(std::int64_t index) const {
    if (kind == table) return entries[clamped<std::int64_t>(index, 0, size - 1)];
    if (kind == doubles) return same_bits<double>(in_order(index));
    if (kind == floats) return same_bits<float>(in_order(static_cast<std::int32_t>(index)));
    if (kind == uniform) return finish(rounded_product(static_cast<double>(index), step) + origin);
    const auto half = static_cast<std::int32_t>((index < 0 ? ~index : index) & INT16_MAX);
    const double magnitude =
        half >= 1024 ? same_bits<float>((half + half_bias) << 13) : half * 0x1p-24;
    return index < 0 ? -magnitude : magnitude;
  }

 private:
  static constexpr std::int32_t half_bias = 112 << 10;
  static constexpr std::int32_t least_normal_half = 113 << 23;

  /// Turns sign and magnitude into two's complement, and back.
  template <class I>
  PINTUCK_HOST_DEVICE static I in_order(I bits) {
    constexpr auto magnitude = static_cast<I>(static_cast<std::make_unsigned_t<I>>(-1) / 2);
    return bits < 0 ? bits ^ magnitude : bits;
  }
};

template <class T>
struct QuantiseValues {
  static constexpr const char* label = "pintuck::quantise_values";
  using I = Integer<T>;
  struct Partial {
    Residual residual;
    Index changed;   ///< in any bit
    double example;  ///< of those
  };
  const T* x;
  I* indices;
  Index size;
  ValueQuantiser quantiser;
  double scale;
  /// Only for a uniform quantiser whose indices fit 32 bits. It tells no change of sign in a zero.
  bool in_vectors;
  Partial* partials = nullptr;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const QuantiseValues k = *this;
    const ValueQuantiser on = quantiser;
    if (in_vectors) {
      const double per_step = 1 / on.step;
      const Residual residual = residual_of(span, x, scale, on.finish, [&](Index i) {
        const double steps = std::rint((k.x[i] - on.origin) * per_step);
        k.indices[i] = static_cast<std::int32_t>(unless_nan(steps));
        return on.finish(static_cast<T>(rounded_product(steps, on.step) + on.origin));
      });
      partials[item] = {residual, residual.largest > 0 ? 1 : 0, 0};
      return;
    }
    if (on.kind == ValueQuantiser::table) return look_up(span, partials[item]);
    Partial sums{};
    // A hole repeats the entry before it, which makes its differences small.
    I index = 0;
    for (Index i = span.first; i < span.end; i += Span::step) {
      if (!std::isnan(x[i])) {
        index = on.index<I>(x[i]);
        const auto y = static_cast<T>(on.value(index));
        const double error = y * scale - x[i] * scale;
        Residual& residual = sums.residual;
        residual.squares += error * error;
        residual.sum += error;
        residual.largest = greater(std::fabs(error), residual.largest);
        if (same_bits<I>(x[i]) != same_bits<I>(y)) {
          ++sums.changed;
          sums.example = x[i];
          residual.moved_low += x[i] == on.finish.low ? 1 : 0;
          residual.moved_high += x[i] == on.finish.high ? 1 : 0;
        }
      }
      indices[i] = index;
    }
    partials[item] = sums;
  }

  /// A table must hold every value, so this ends at the first that it lacks.
  PINTUCK_HOST_DEVICE void look_up(const Span& span, Partial& found) const {
    const QuantiseValues k = *this;
    found = {};
    I index = 0;
    I bits = same_bits<I>(static_cast<T>(k.quantiser.entries[0]));
    for (Index i = span.first; i < span.end; i += Span::step) {
      if (same_bits<I>(k.x[i]) != bits && !std::isnan(k.x[i])) {
        index = k.quantiser.template index<I>(k.x[i]);
        bits = same_bits<I>(static_cast<T>(k.quantiser.entries[index]));
        if (same_bits<I>(k.x[i]) != bits) {
          found = {{}, 1, k.x[i]};
          return;
        }
      }
      k.indices[i] = index;
    }
  }
};

template <class T>
struct DequantiseValues {
  static constexpr const char* label = "pintuck::dequantise_values";
  const Integer<T>* indices;
  T* y;
  Index size;
  ValueQuantiser quantiser;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const DequantiseValues k = *this;
    const ValueQuantiser on = quantiser;
    if (on.kind == ValueQuantiser::uniform) {
      PINTUCK_SIMD()
      for (Index i = span.first; i < span.end; i += Span::step) {
        const auto steps = static_cast<double>(k.indices[i]);
        k.y[i] = static_cast<T>(on.finish(rounded_product(steps, on.step) + on.origin));
      }
      return;
    }
    for (Index i = span.first; i < span.end; i += Span::step)
      y[i] = static_cast<T>(on.value(indices[i]));
  }
};

/// Takes differences along the fibers in place, or adds them up again. Sums wrap around.
template <class T>
struct Differences {
  static constexpr const char* label = "pintuck::differences";
  using U = std::make_unsigned_t<Integer<T>>;
  Integer<T>* integers;
  Fibering fibers;
  bool undo;
  bool modulo_two;

  Index items() const { return fibers.strips(); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Fibering::Strip strip = fibers.strip(item);
    U* const first = reinterpret_cast<U*>(integers) + fibers.start(strip);
    const Index inner = fibers.inner;
    const Index length = fibers.length;
    const U kept = modulo_two ? 1 : ~U{0};
    const U sign = undo ? 1 : ~U{0};
    if (inner == 1) {
      U before = first[0];
      for (Index j = 1; j < length; ++j) {
        const U entry = first[j];
        before = undo ? before + entry : entry - before;
        first[j] = before & kept;
        before = undo ? before : entry;
      }
      return;
    }
    for (Index j = 1; j < length; ++j) {
      U* const row = first + (undo ? j : length - j) * inner;
      PINTUCK_SIMD()
      for (Index i = 0; i < strip.width; ++i) row[i] = (row[i] + sign * row[i - inner]) & kept;
    }
  }
};

/// Each index less `least` in `width` bytes, the lowest first. All ones is a hole, if there are
/// any.
struct Packing {
  ValueQuantiser quantiser;
  std::uint64_t least;
  int width;
  bool has_holes;

  PINTUCK_HOST_DEVICE std::uint64_t hole() const {
    return width == 8 ? ~std::uint64_t{0} : (std::uint64_t{1} << (8 * width)) - 1;
  }
};

template <class T>
struct Pack {
  static constexpr const char* label = "pintuck::pack";
  const T* x;
  std::uint8_t* bytes;
  Index size;
  Packing packing;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const Packing p = packing;
    for (Index i = span.first; i < span.end; i += Span::step) {
      const std::uint64_t code =
          std::isnan(x[i]) ? p.hole() : p.quantiser.index<Integer<T>>(x[i]) - p.least;
      for (int j = 0; j < p.width; ++j)
        bytes[i * p.width + j] = static_cast<std::uint8_t>(code >> (8 * j));
    }
  }
};

template <class T>
struct Unpack {
  static constexpr const char* label = "pintuck::unpack";
  const std::uint8_t* bytes;
  T* y;
  Index size;
  Packing packing;

  Index items() const { return Span::items(size); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Span span(item, size);
    const Packing p = packing;
    for (Index i = span.first; i < span.end; i += Span::step) {
      std::uint64_t code = 0;
      for (int j = 0; j < p.width; ++j) code |= std::uint64_t{bytes[i * p.width + j]} << (8 * j);
      y[i] = static_cast<T>(p.has_holes && code == p.hole()
                                ? NAN
                                : p.quantiser.value(static_cast<std::int64_t>(code + p.least)));
    }
  }
};

}  // namespace pintuck::detail::coding
