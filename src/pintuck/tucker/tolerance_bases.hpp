#pragma once

// The bases that the default method projects on, when it is given a tolerance.

#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

template <class T>
struct ToleranceBases {
  std::vector<Basis<T>> bases;
  /// Modes whose vectors are known well enough to be dropped from the end, with no rotation.
  Modes in_order = {};
};

/// Of the squared tolerance, for all modes together.
inline constexpr double for_generous_bases = 0.15;

/// They lose so little that the core's own, exact spectrum can choose the ranks.
Choices generous_choices(const Extents& caps, double budget, const Options& options);

/// From samples, for the modes where the cost model finds that they pay; the others get no basis.
/// `budget` is the squared tolerance. Where generous bases would leave a costly core, larger
/// samples give bases close to the final ranks, and a square one stands for a mode that may be cut
/// later. `always` asks for samples whatever they cost.
template <class T>
ToleranceBases<T> bases_for_tolerance(Source<T>& source, double budget, const Extents& caps,
                                      const Options& options, bool always);

/// Under a memory limit, generous ranks give way to ones that only just suffice.
template <class T>
std::vector<Basis<T>> fitted_to_memory(Source<T>& source, std::vector<Basis<T>> bases,
                                       double budget);

template <class T>
Extents core_extents(Extents shape, const std::vector<Basis<T>>& bases) {
  for (int k = 0; k < count(bases); ++k) {
    if (!bases[k].vectors.absent()) shape[k] = bases[k].vectors.columns();
  }
  return shape;
}

}  // namespace pintuck::detail
