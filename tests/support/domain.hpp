#pragma once

// Weights and holes, by plain loops.

#include <cmath>

#include "support/bench.hpp"

namespace pintuck::test {

/// The last mode always has some.
inline Weights some_weights(Dice& dice, const Extents& shape) {
  Weights weights(shape.size());
  for (std::size_t k = 0; k < shape.size(); ++k) {
    if (k + 1 < shape.size() && dice.between(0, 3) == 0) continue;
    for (Index i = 0; i < shape[k]; ++i) weights[k].push_back(std::exp(dice.normal()));
  }
  return weights;
}

inline Array times_roots(const Array& x, const Weights& weights) {
  return {x.shape, [&](const Extents& i) {
            double value = x.at(i);
            for (std::size_t k = 0; k < weights.size(); ++k)
              value *= weights[k].empty() ? 1 : std::sqrt(weights[k][i[k]]);
            return value;
          }};
}

/// y, with 0 where x is NaN.
inline Array where_valid(const Array& x, const Array& y) {
  return {x.shape, [&](const Extents& i) { return std::isnan(x.at(i)) ? 0 : y.at(i); }};
}

inline double valid_distance(const Array& x, const Array& y, const Weights& weights) {
  return distance(times_roots(where_valid(x, x), weights), times_roots(where_valid(x, y), weights));
}

/// Of order 3, with holes that are the same all along the first mode.
inline Array with_land(const Extents& shape) {
  return {shape, [](const Extents& i) {
            const auto phase = static_cast<double>(i[0] + i[1] * (i[2] + 2));
            return i[1] % 3 == 1 && i[2] >= 2 ? std::nan("") : 4 + std::cos(0.1 * phase);
          }};
}

}  // namespace pintuck::test
