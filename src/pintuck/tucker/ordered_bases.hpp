#pragma once

// Generous bases on a GPU, where the time goes into waits and into the host's eigenproblems. One
// large sample of each long mode, with no eigenproblem, makes those of the core small.

#include "pintuck/linalg/cholesky_qr.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

template <class T>
bool takes_ordered_bases(const Source<T>& source, const Choices& choices) {
  return source.device().traits().team_kernels &&
         std::all_of(choices.begin(), choices.end(), [](const RankChoice& choice) {
           return suits_ordered_ranges(choice.loss_fraction.value_or(1));
         });
}

/// For those of the `lossy` modes where they pay, or with `always` for all that have enough fibers.
/// `budget` is the squared tolerance.
template <class T>
std::vector<Basis<T>> ordered_bases(Source<T>& source, const Modes& lossy, const Choices& choices,
                                    double budget, const Options& options, bool always);

}  // namespace pintuck::detail
