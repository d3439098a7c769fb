#pragma once

#include <cmath>
#include <numeric>
#include <optional>

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// The squared singular values of an unfolding, largest first, and what lies beyond them.
struct Spectrum {
  std::vector<double> squares;
  double beyond = 0;

  /// What is lost by keeping `rank` of them.
  double tail(Index rank) const {
    const Index kept = std::min<Index>(rank, count(squares));
    return std::accumulate(squares.rbegin(), squares.rend() - kept, beyond);
  }
  double total() const { return tail(0); }
  /// The smallest rank, at least 1, that loses no more than `allowed`; else all of them.
  Index rank_for(double allowed) const {
    Index rank = count(squares);
    for (double lost = beyond; rank > 1 && (lost += squares[rank - 1]) <= allowed;) --rank;
    return rank;
  }
  /// The same, but beyond the first `trusted` the tail is taken to go on falling geometrically.
  Index likely_rank_for(double allowed, Index trusted) const;
  void scale(double factor) {
    for (double& square : squares) square *= factor;
    beyond *= factor;
  }
  std::vector<double> singular_values() const;

  /// Whether a Gram matrix summed in this precision resolves the first `rank` vectors.
  bool resolved_by_gram(Index rank, double epsilon) const;
};

/// How many vectors to keep: `most`, or fewer if they lose at most `loss_fraction` of the squared
/// norm.
struct RankChoice {
  Index most;
  std::optional<double> loss_fraction;
  /// A larger fraction that may be lost instead, if the spectrum is flat in between. Such a floor
  /// is noise: it is the same entries in every mode, and it is lost only once.
  double noise_fraction = 0;
  /// This share of `loss_fraction` may be left out of the spectrum, which saves finding it.
  double unresolved = 0;
  /// A vector is kept if its square times its number is above this fraction. A mode whose spectrum
  /// is flat up to its end then leaves the budget to the others.
  double highest_price = HUGE_VAL;

  Index rank(const Spectrum& spectrum) const;
};

/// With this much unresolved, the ranks are those of the whole spectrum, to within a percent.
inline constexpr double usually_unresolved = 0.3;

template <class T>
struct Basis {
  Tensor<T> vectors;  ///< orthonormal columns; absent if the whole space is kept
  Spectrum spectrum;

  double lost() const { return vectors.absent() ? 0 : spectrum.tail(vectors.columns()); }
};

/// Whether a Gram matrix summed in this precision can tell a tail of this fraction from zero.
inline bool gram_resolves(double loss_fraction, double epsilon) {
  return loss_fraction >= 2000 * epsilon;
}

/// The leading left singular vectors of a small matrix, by its Gram matrix where that is accurate
/// enough for data of precision `epsilon`. There are as many as the matrix has rows.
std::pair<Spectrum, HostMatrix> small_svd(const HostMatrix& a, const RankChoice& choice,
                                          double epsilon);

}  // namespace pintuck::detail
