#include "pintuck/kernels/host/order_statistics.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <utility>

#include "pintuck/core/tensor.hpp"
#include "pintuck/kernels/host/simd.hpp"

namespace pintuck::detail::host {

template <class T>
T least_above(T floor, const T* x, Index n, T sign) {
  using S = Simd<T>;
  using Vector = typename S::Vector;
  const T none = std::numeric_limits<T>::infinity();
  const auto lower = [&](auto least, auto value) {
    const auto candidate = value > floor ? value : decltype(value){} + none;
    return candidate < least ? candidate : least;
  };
  constexpr Index chains = 4;
  std::array<Vector, chains> parts;
  parts.fill(Vector{} + none);
  Index i = 0;
  while (i + chains * S::lanes <= n) {
    for (Vector& part : parts)
      part = lower(part, sign * S::load(x + std::exchange(i, i + S::lanes)));
  }
  const Vector all = lower(lower(parts[0], parts[1]), lower(parts[2], parts[3]));
  T least = none;
  for (int lane = 0; lane < S::lanes; ++lane) least = lower(least, all[lane]);
  for (; i < n; ++i) least = lower(least, sign * x[i]);
  return least;
}

template <class T>
Index count_equal(T value, const T* x, Index n) {
  return std::count(x, x + n, value);
}

#define PINTUCK_INSTANTIATE(T)                   \
  template T least_above(T, const T*, Index, T); \
  template Index count_equal(T, const T*, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::host
