#pragma once

#include "pintuck/core/rounding.hpp"
#include "pintuck/linalg/basis.hpp"

namespace pintuck::detail {

struct RangeSettings {
  Index oversample = 5;
  int power = 0;
  /// Take the exact SVD of a sample with few rows, where that is cheaper than the power steps.
  bool exact_if_cheaper = false;
  /// For samples of single modes: if a few fibers decide a basis, draw more like them.
  bool adaptive = false;
  /// Of earlier samples, which count toward what further draws may cost.
  Index entries_drawn_before = 0;
  /// A basis that keeps the whole space gets its vectors all the same.
  bool gives_square_bases = false;
  /// For a team device and fractions to meet: `ordered_ranges` finds the bases.
  bool only_ordered = false;
  /// It gives up on a sample that needs a wider sketch than this.
  Index widest = std::numeric_limits<Index>::max();
};

template <class T>
struct RangeTask {
  Tensor<T> sample;  ///< dense
  RankChoice choice;
  RandomStream stream;
};

/// Whether `find_ranges` would take the basis of a sample this high from its Gram matrix at once.
bool starts_from_the_gram(Index rows, const RankChoice& choice, const RangeSettings& settings);

/// The randomized range finder of Halko, Martinsson and Tropp on several samples at once. With a
/// fraction to meet, the sketch doubles until it does. A sample whose squares are not finite gets
/// no vectors and a spectrum with a total of NaN.
template <class T>
std::vector<Basis<T>> find_ranges(Device<T>& device, const std::vector<RangeTask<T>>& tasks,
                                  const RangeSettings& settings);

}  // namespace pintuck::detail
