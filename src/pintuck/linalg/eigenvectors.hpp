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

/// From this many rows on, a GPU's own solver is faster than a core: it takes 10 us for each row.
inline constexpr Index fewest_rows_for_a_gpus_solver = 256;

inline bool suits_its_eigensolver(const DeviceTraits& traits, Index rows) {
  return traits.has_eigensolver && rows >= fewest_rows_for_a_gpus_solver;
}

/// The same by the device's solver, which overwrites the matrix.
Eigenvectors leading_eigenvectors(Device<double>& device, const Tensor<double>& gram, double trace,
                                  const RankChoice& choice);

/// Calls solve(i, workers) for matrices with these numbers of rows: side by side, except that the
/// large ones get all threads in turn.
void solve_side_by_side(const host::Workers& workers, const Extents& rows,
                        const std::function<void(int, const host::Workers&)>& solve);

}  // namespace pintuck::detail
