#pragma once

#include <algorithm>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// Cycles that one fiber costs in a host contraction from `in` to `out` entries, with `inner`
/// contiguous entries in the faster modes. The planner and the kernel choose by the same figures.
struct StepCost {
  double along_data;    ///< vectors run along the faster modes, and the matrix is broadcast
  double along_matrix;  ///< vectors run along the matrix's columns, and the data is broadcast

  StepCost(Index inner, Index in, Index out, Index lanes) {
    const auto real = [](Index value) { return static_cast<double>(value); };
    const double data_vectors = real(ceil_div(inner, lanes));
    const double matrix_vectors = real(ceil_div(out, lanes));
    const double calls = real(ceil_div(inner, 4 * lanes) * ceil_div(out, 8));
    const double broadcast_bound = inner <= lanes ? 1.3 : 1;
    along_data =
        (data_vectors * (real(in) * std::max(0.5 * real(out), 1.5) * broadcast_bound + real(out)) +
         25 * calls) /
        real(inner);
    along_matrix = real(in) * std::max(0.5 * matrix_vectors, 0.8) + 4 +
                   (inner > 1 ? 1.5 * real(out) : matrix_vectors);
  }
  double best() const { return std::min(along_data, along_matrix); }
};

}  // namespace pintuck::detail
