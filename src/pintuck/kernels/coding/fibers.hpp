#pragma once

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

/// The norm of each fiber, and below half a step its square: its bits grow with the one, and the
/// error of dropping it with the other.
template <class T>
struct FiberInterest {
  static constexpr const char* label = "pintuck::fiber_interest";
  const T* x;
  T* interest;
  Fibering fibers;
  T per_half_step;

  Index items() const { return fibers.strips(); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Fibering::Strip strip = fibers.strip(item);
    const T* row = x + fibers.start(strip);
    T* const sums = interest + strip.outer * fibers.inner + strip.first;
    if (fibers.inner == 1) {
      T sum = 0;
      PINTUCK_SIMD(reduction(+ : sum))
      for (Index j = 0; j < fibers.length; ++j) sum += row[j] * row[j];
      *sums = of_square(sum);
      return;
    }
    for (Index i = 0; i < strip.width; ++i) sums[i] = 0;
    for (Index j = 0; j < fibers.length; ++j, row += fibers.inner) {
      PINTUCK_SIMD()
      for (Index i = 0; i < strip.width; ++i) sums[i] += row[i] * row[i];
    }
    PINTUCK_SIMD()
    for (Index i = 0; i < strip.width; ++i) sums[i] = of_square(sums[i]);
  }
  PINTUCK_HOST_DEVICE T of_square(T square) const {
    return lesser<T>(std::sqrt(square), square * per_half_step);
  }
};

/// An exponential average along each fiber, forward and then back, in place.
template <class T>
struct Smooth {
  static constexpr const char* label = "pintuck::smooth";
  T* x;
  Fibering fibers;
  T memory;  ///< the weight of the entry before

  /// Each entry waits for the one before it, so a host takes contiguous fibers side by side.
  static constexpr int together = 8;
  PINTUCK_HOST_DEVICE bool is_in_groups() const { return fibers.inner == 1 && fibers.width > 1; }

  Index items() const {
    return is_in_groups() ? parts_of(fibers.outer, together) : fibers.strips();
  }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    if (!is_in_groups()) return smooth_strip(fibers.strip(item));
    const Index first = item * together;
    if (first + together <= fibers.outer) return smooth_group(x + first * fibers.length);
    for (Index i = first; i < fibers.outer; ++i) smooth_strip(fibers.strip(i));
  }

  PINTUCK_HOST_DEVICE void smooth_group(T* entry) const {
    const T old = memory;
    const T fresh = 1 - memory;
    const Index length = fibers.length;
    T last[together];  // NOLINT(modernize-avoid-c-arrays)
    for (int i = 0; i < together; ++i) last[i] = entry[i * length];
    for (int step = 1; step >= -1; step -= 2) {
      for (Index j = 1; j < length; ++j) {
        entry += step;
        PINTUCK_UNROLL_ALL
        for (int i = 0; i < together; ++i)
          entry[i * length] = last[i] = fresh * entry[i * length] + old * last[i];
      }
    }
  }

  PINTUCK_HOST_DEVICE void smooth_strip(const Fibering::Strip& strip) const {
    T* row = x + fibers.start(strip);
    const T old = memory;
    const T fresh = 1 - memory;
    for (int pass = 0; pass < 2; ++pass) {
      const Index step = pass == 0 ? fibers.inner : -fibers.inner;
      for (Index j = 1; j < fibers.length; ++j) {
        row += step;
        PINTUCK_SIMD()
        for (Index i = 0; i < strip.width; ++i) row[i] = fresh * row[i] + old * row[i - step];
      }
    }
  }
};

/// Turns each entry a and its mirror image b into gain (a + sign b) and gain (b - sign a), in
/// place, along up to three modes. An item is a pair of slices of the slowest, which stay in the
/// cache.
template <class T>
struct Fold {
  static constexpr const char* label = "pintuck::fold";
  struct Mode {
    Index inner;
    Index length;
  };
  T* x;
  Fibering slowest;
  Mode second, third;  ///< of length 1 if there is none
  T sign, gain;

  Index items() const { return parts_of(slowest.length, 2) * slowest.outer; }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Index half = parts_of(slowest.length, 2);
    T* const start = x + item / half * slowest.length * slowest.inner;
    T* const a = start + item % half * slowest.inner;
    T* const b = start + (slowest.length - 1 - item % half) * slowest.inner;
    if (a != b) mix<1>(a, b, slowest.inner);
    fold_slice(a);
    if (a != b) fold_slice(b);
  }

  template <int Direction>
  PINTUCK_HOST_DEVICE void mix(T* a, T* b, Index count) const {
    const T plain = gain;
    const T crossed = sign * gain;
    PINTUCK_SIMD()
    for (Index i = 0; i < count; ++i) {
      const T first = a[i];
      const T mirrored = b[Direction * i];
      a[i] = plain * first + crossed * mirrored;
      b[Direction * i] = plain * mirrored - crossed * first;
    }
  }
  PINTUCK_HOST_DEVICE void fold_slice(T* slice) const {
    for (int k = 0; k < 2; ++k) {
      const Mode mode = k == 0 ? second : third;
      for (T* a = slice; mode.length > 1 && a < slice + slowest.inner;
           a += mode.inner * mode.length) {
        if (mode.inner == 1) mix<-1>(a, a + mode.length - 1, mode.length / 2);
        for (Index j = 0; mode.inner > 1 && j < mode.length / 2; ++j)
          mix<1>(a + j * mode.inner, a + (mode.length - 1 - j) * mode.inner, mode.inner);
      }
    }
  }
};

}  // namespace pintuck::detail::coding
