#pragma once

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

/// The squared norm of each fiber.
template <class T>
struct FiberNorms {
  static constexpr const char* label = "pintuck::fiber_norms";
  const T* x;
  T* norms;
  Fibering fibers;

  Index items() const { return fibers.strips(); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Fibering::Strip strip = fibers.strip(item);
    const T* row = x + fibers.start(strip);
    T* const sums = norms + strip.outer * fibers.inner + strip.first;
    if (fibers.inner == 1) {
      T sum = 0;
      PINTUCK_SIMD(reduction(+ : sum))
      for (Index j = 0; j < fibers.length; ++j) sum += row[j] * row[j];
      *sums = sum;
      return;
    }
    for (Index i = 0; i < strip.width; ++i) sums[i] = 0;
    for (Index j = 0; j < fibers.length; ++j, row += fibers.inner) {
      PINTUCK_SIMD()
      for (Index i = 0; i < strip.width; ++i) sums[i] += row[i] * row[i];
    }
  }
};

/// An exponential average along each fiber, forward and then back, in place.
template <class T>
struct Smooth {
  static constexpr const char* label = "pintuck::smooth";
  T* x;
  Fibering fibers;
  T memory;  ///< the weight of the entry before

  Index items() const { return fibers.strips(); }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Fibering::Strip strip = fibers.strip(item);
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

}  // namespace pintuck::detail::coding
