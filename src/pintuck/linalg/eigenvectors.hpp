#pragma once

#include "pintuck/core/workers.hpp"
#include "pintuck/linalg/basis.hpp"

namespace pintuck::detail {

struct Eigenvectors {
  Spectrum spectrum;
  HostMatrix vectors;
};

/// Of a positive semi-definite matrix given by its upper triangle: the spectrum, and only as many
/// vectors as `choice` keeps. Without workers it runs on the calling thread.
Eigenvectors leading_eigenvectors(const HostMatrix& gram, const RankChoice& choice,
                                  const host::Workers& workers = {});

/// Calls solve(i, workers) for matrices with these numbers of rows: side by side, except that the
/// large ones get all threads in turn.
void solve_side_by_side(const host::Workers& workers, const Extents& rows,
                        const std::function<void(int, const host::Workers&)>& solve);

}  // namespace pintuck::detail
