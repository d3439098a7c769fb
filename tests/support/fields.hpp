#pragma once

// What the tests of the coder share.

#include "support/views.hpp"

namespace pintuck::test {

using Stream = std::vector<std::byte>;

struct Errors {
  double rmse = 0;
  double largest = 0;
  double rms = 0;
  double range = 0;
  Index changed = 0;  ///< in any bit
};

/// Over the valid entries, which must be the same in both.
inline Errors errors_between(const Array& x, const Array& y) {
  long double squares = 0, norm = 0, valid = 0;
  double low = HUGE_VAL, high = -HUGE_VAL;
  Errors errors;
  Index mismatches = 0;
  for (std::size_t i = 0; i < x.values.size(); ++i) {
    const double a = x.values[i], b = y.values[i];
    mismatches += std::isnan(a) == std::isnan(b) ? 0 : 1;
    if (std::isnan(a)) continue;
    const long double difference = static_cast<long double>(a) - b;
    squares += difference * difference;
    norm += static_cast<long double>(a) * a;
    ++valid;
    low = std::min(low, a);
    high = std::max(high, a);
    errors.largest = std::max(errors.largest, std::abs(a - b));
    errors.changed += a == b && std::signbit(a) == std::signbit(b) ? 0 : 1;
  }
  EXPECT_EQ(mismatches, 0);
  if (valid == 0) return errors;
  errors.rmse = static_cast<double>(std::sqrt(squares / valid));
  errors.rms = static_cast<double>(std::sqrt(norm / valid));
  errors.range = high - low;
  return errors;
}

/// Smooth along every mode, with finer and finer detail.
inline Array waves(Dice& dice, const Extents& shape) {
  Array x(shape);
  for (int wave = 1; wave <= 12; ++wave) {
    std::vector<double> rates(shape.size() + 1);
    for (double& rate : rates) rate = 0.02 * wave * dice.normal();
    for_each_index(shape, [&](const Extents& at) {
      double phase = 50 * rates.back();
      for (std::size_t k = 0; k < at.size(); ++k) phase += rates[k] * static_cast<double>(at[k]);
      x.at(at) += std::tanh(2 * std::sin(phase)) / wave;
    });
  }
  return x;
}

template <class T>
Array decoded_as(const Stream& stream, const Extents& shape, const Modes& layout = {},
                 const Extents& offsets = {}) {
  const auto out = on_device<T>(Array(shape), layout);
  decode(Exec(), stream, out, offsets);
  return array_of(out);
}

}  // namespace pintuck::test
