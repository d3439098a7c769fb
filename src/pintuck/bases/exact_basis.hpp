#pragma once

#include "pintuck/core/options.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

template <class T>
struct ExactBasis : Basis<T> {
  double squared_norm;  ///< of the source, summed more carefully than the spectrum
};

struct BasisRequest {
  Modes modes;
  RankChoice choice;
};

/// The leading left singular vectors of each unfolding, which is never formed. The vectors are
/// present even when they span the whole space. The eigenproblems are solved side by side.
template <class T>
std::vector<ExactBasis<T>> exact_bases(Source<T>& source, const std::vector<BasisRequest>& requests,
                                       Route route);

template <class T>
ExactBasis<T> exact_basis(Source<T>& source, const Modes& modes, const RankChoice& choice,
                          Route route) {
  return exact_bases(source, {{modes, choice}}, route)[0];
}

}  // namespace pintuck::detail
