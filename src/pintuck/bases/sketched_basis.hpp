#pragma once

#include "pintuck/linalg/range_finder.hpp"
#include "pintuck/source/source.hpp"

// Bases from random sketches of the whole tensor, which miss no local feature.
namespace pintuck::detail {

/// The range finder on a whole unfolding, read in place. It takes 2 + settings.power passes.
template <class T>
Basis<T> sketched_basis(Source<T>& source, const Modes& modes, Index rank,
                        const RangeSettings& settings, RandomStream stream);

/// For each mode k with widths[k] > 0, a matrix of about that many columns or more: the unfolding
/// of the tensor times a Gaussian matrix in every other mode. All are made in one pass, and are
/// scaled so that their spectra estimate the tensor's.
template <class T>
std::vector<Tensor<T>> kronecker_sketches(Source<T>& source, const Extents& widths,
                                          std::uint64_t seed);

}  // namespace pintuck::detail
