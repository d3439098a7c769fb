#pragma once

#include "pintuck/core/options.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

template <class T>
struct ExactBasis : Basis<T> {
  double squared_norm;  ///< of the source, summed more carefully than the spectrum
};

/// The leading left singular vectors of the unfolding along `modes`, which is never formed. The
/// vectors are present even when they span the whole space.
template <class T>
ExactBasis<T> exact_basis(Source<T>& source, const Modes& modes, const RankChoice& choice,
                          Route route);

}  // namespace pintuck::detail
