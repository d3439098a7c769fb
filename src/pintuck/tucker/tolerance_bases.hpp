#pragma once

// The bases that the default method projects on, when it is given a tolerance.

#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

template <class T>
struct ToleranceBases {
  std::vector<Basis<T>> bases;
  /// The vectors are known well enough to be dropped from the end, without rotating the core first.
  bool in_order = false;
};

/// Of the squared tolerance, for all modes together.
inline constexpr double for_generous_bases = 0.15;

/// They lose so little that the core's own, exact spectrum can choose the ranks.
Choices generous_choices(const Extents& caps, double budget, const Options& options);

/// From samples. `budget` is the squared tolerance. Where generous bases would leave a large core,
/// they are cut close to the final ranks, and a square one stands for a mode that may be cut later.
template <class T>
ToleranceBases<T> bases_for_tolerance(Source<T>& source, double budget, const Extents& caps,
                                      const Options& options);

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
