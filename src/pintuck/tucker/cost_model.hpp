#pragma once

// What the steps of a decomposition cost, in flops of a matrix product. The constants were measured
// on one CPU and are the same for every machine, layout and thread count, so that these never
// change a result.

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// What a mode of a real field keeps, when nothing but its length is known.
Extents usual_ranks(const Extents& extents);

double projection_cost(const Extents& extents, const Extents& ranks);
/// The three ways to a basis of `rank` vectors.
double exact_basis_cost(const Extents& extents, int mode, Index rank);
double sketched_basis_cost(const Extents& extents, int mode, Index rank);
double sampled_basis_cost(Index length, Index fibers, Index rank);

/// The modes to reduce next by exact bases, of those that are `open`. Several go together if
/// eigenproblems side by side and one fused projection save more than a smaller tensor would.
Modes next_round(const Extents& extents, const Extents& ranks, const Modes& open,
                 bool several = true);
/// Of all rounds until no mode is open.
double cost_of_rounds(Extents extents, const Extents& ranks, Modes open);

}  // namespace pintuck::detail
