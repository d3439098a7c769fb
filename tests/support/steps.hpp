#pragma once

#include "support/reference.hpp"

namespace pintuck::test {

/// A slice along the first mode, without that mode.
inline Array step_of(const Array& x, Index t) {
  return {Extents(x.shape.begin() + 1, x.shape.end()), [&](Extents at) {
            at.insert(at.begin(), t);
            return x.at(at);
          }};
}

/// A smooth wave that moves and changes its shape, with time first.
inline Array travelling_wave(const Extents& shape) {
  return {shape, [&](const Extents& at) {
            double phase = 0;
            for (std::size_t k = 0; k < at.size(); ++k)
              phase += static_cast<double>(at[k]) / static_cast<double>(shape[k] + k);
            return 1 / (1.3 + std::sin(2 * phase + 0.02 * static_cast<double>(at[0] * at[1])));
          }};
}

}  // namespace pintuck::test
