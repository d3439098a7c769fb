#include "pintuck/accuracy/guard.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "pintuck/core/error.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {

template <class T>
double largest_magnitude(Source<T>& source, NanIs nan) {
  const Extents strides = dense_strides(source.shape(), last_fastest(source.order()));
  Scan all;
  const auto merge = [&](const Scan& part) {
    all.max_abs = std::max(all.max_abs, part.max_abs);
    all.first_non_finite = std::min(all.first_non_finite, part.first_non_finite);
  };
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    Scan part = source.device().scan(block, strides, nan);
    for (int k = 0; part.first_non_finite != Scan::none && k < source.order(); ++k) {
      part.first_non_finite += box.offsets[k] * strides[k];
    }
    merge(part);
  });
  for (const Scan& part : source.peers().from_all(all)) merge(part);
  if (all.first_non_finite != Scan::none) {
    throw NonFiniteValue(unravel(all.first_non_finite, source.shape()));
  }
  return all.max_abs;
}

template <class T>
Normalized<T> normalized(Device<T>& device, const Tensor<T>& x, Peers& holders) {
  MemorySource<T> source(device, x);
  double largest = HUGE_VAL;
  try {
    largest = largest_magnitude(source, NanIs::an_error);
  } catch (const NonFiniteValue&) {
    if (holders.size() == 1) throw;
  }
  for (const double other : holders.from_all(largest)) largest = std::max(largest, other);
  if (std::isinf(largest)) throw NonFiniteValue(Extents(x.order(), 0));
  const T scale = scale_for<T>(largest);
  if (x.size() == 0) return {x, scale};
  const Tensor<T> scaled = device.allocate("pintuck::scaled", x.extents, x.layout());
  device.combine(Combine::assign, scale, x, scaled);
  return {scaled, scale};
}

template <class T>
double safe_norm(Device<T>& device, const Tensor<T>& x, Peers& holders) {
  std::array sums{x.size() > 0 ? device.squared_norm(x) : 0, static_cast<double>(x.size())};
  holders.sum(sums.data(), count(sums));
  const auto [squared, entries] = sums;
  if (squared <= largest_safe_square<T> && squared >= smallest_safe_square<T> * entries)
    return std::sqrt(squared);
  const Normalized<T> safe = normalized(device, x, holders);
  return std::sqrt(holders.total(x.size() > 0 ? device.squared_norm(safe.tensor) : 0)) / safe.scale;
}

template <class T>
void check_representable(double norm, Index entries) {
  const char* type = sizeof(T) == sizeof(float) ? "float" : "double";
  if (!(norm <= std::numeric_limits<T>::max() / 2)) {
    fail("the tensor's norm is too large for a ", type, " core; scale the data down");
  }
  if (norm > 0 &&
      norm / std::sqrt(static_cast<double>(entries)) < 4 * std::numeric_limits<T>::min()) {
    fail("the entries are so small that ", type, " arithmetic underflows; scale the data up");
  }
}

#define PINTUCK_INSTANTIATE(T)                                             \
  template double largest_magnitude(Source<T>&, NanIs);                    \
  template Normalized<T> normalized(Device<T>&, const Tensor<T>&, Peers&); \
  template double safe_norm(Device<T>&, const Tensor<T>&, Peers&);         \
  template void check_representable<T>(double, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
