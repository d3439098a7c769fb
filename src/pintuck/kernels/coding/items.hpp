#pragma once

// A coding kernel is a plain functor: `items()` independent calls of `operator()(item)`. The same
// code runs in vectorised loops on the host, and with one item for each thread on a GPU.

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "pintuck/core/host_device.hpp"
#include "pintuck/core/shape.hpp"

#ifdef PINTUCK_OMP_SIMD
#define PINTUCK_PRAGMA(text) _Pragma(#text)
#define PINTUCK_SIMD(...) PINTUCK_PRAGMA(omp simd __VA_ARGS__)
#else
#define PINTUCK_SIMD(...)
#endif

#if defined(__CUDA_ARCH__) || defined(__HIP_DEVICE_COMPILE__)
#define PINTUCK_ON_GPU
#endif
#if defined(__CUDACC__) || defined(__HIP__)
#define PINTUCK_UNROLL_ALL
#else
#define PINTUCK_UNROLL_ALL _Pragma("GCC unroll 16")
#endif

namespace pintuck::detail::coding {

/// The integers that go with a scalar, and fit the same buffers.
template <class T>
using Integer = std::conditional_t<sizeof(T) == sizeof(float), std::int32_t, std::int64_t>;

// The standard library's versions of these are not there on a GPU.
template <class X>
PINTUCK_HOST_DEVICE X lesser(X a, X b) {
  return a < b ? a : b;
}
template <class X>
PINTUCK_HOST_DEVICE X greater(X a, X b) {
  return a > b ? a : b;
}
template <class X>
PINTUCK_HOST_DEVICE X clamped(X x, X low, X high) {
  return lesser(greater(x, low), high);
}
template <class To, class From>
PINTUCK_HOST_DEVICE To same_bits(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}
/// x or 0. A compiler would put a plain choice behind the sum that uses it, where the next waits.
template <class T>
PINTUCK_HOST_DEVICE T masked(T x, bool stays) {
  return same_bits<T>(same_bits<Integer<T>>(x) & -static_cast<Integer<T>>(stays));
}
template <class T>
PINTUCK_HOST_DEVICE T unless_nan(T x) {
  return masked(x, !std::isnan(x));
}
/// Rounded down; `x` must not be 0.
PINTUCK_HOST_DEVICE inline int log2_of(std::uint64_t x) {
#ifdef __CUDA_ARCH__
  return 63 - __clzll(static_cast<long long>(x));
#else
  return 63 - __builtin_clzll(x);
#endif
}
/// Never fused with the sum that follows. Host builds turn fusing off for these kernels.
PINTUCK_HOST_DEVICE inline double rounded_product(double a, double b) {
#ifdef __CUDA_ARCH__
  return __dmul_rn(a, b);
#else
#ifdef __clang__
#pragma clang fp contract(off)
#endif
  return a * b;
#endif
}
PINTUCK_HOST_DEVICE inline Index parts_of(Index size, Index part) {
  return (size + part - 1) / part;
}

/// One item's entries of a flat array: a run on the host, interleaved with its warp's on a GPU.
struct Span {
  static constexpr Index length = 1024;
  static constexpr Index warp = 32;
#ifdef PINTUCK_ON_GPU
  static constexpr Index step = warp;
#else
  static constexpr Index step = 1;
#endif

  static Index items(Index size) { return parts_of(size, length * warp) * warp; }
  PINTUCK_HOST_DEVICE Span(Index item, Index size)
      : first(item / step * step * length + item % step),
        end(lesser((item / step + 1) * step * length, size)) {}

  Index first;
  Index end;
};

/// A dense tensor as inner x length x outer, cut into strips of `width` neighbouring fibers.
struct Fibering {
  Index inner;
  Index length;
  Index outer;
  Index width;

  struct Strip {
    Index outer;
    Index first;
    Index width;
  };

  Index strips() const { return parts_of(inner, width) * outer; }
  PINTUCK_HOST_DEVICE Strip strip(Index item) const {
    if (inner <= width) return {item, 0, inner};
    const Index across = parts_of(inner, width);
    const Index first = item % across * width;
    return {item / across, first, lesser(width, inner - first)};
  }
  PINTUCK_HOST_DEVICE Index start(const Strip& strip) const {
    return strip.outer * length * inner + strip.first;
  }
};

}  // namespace pintuck::detail::coding
