#pragma once

#include "pintuck/core/device.hpp"
#include "pintuck/core/points.hpp"
#include "pintuck/htucker/tree.hpp"

namespace pintuck::detail::cross {

/// One sequence of random numbers.
class Draws {
 public:
  explicit Draws(std::uint64_t seed);
  Index below(Index bound);
  /// An index, with a chance that follows its weight.
  Index by(const std::vector<double>& weights);

 private:
  RandomStream stream_;
  Index counter_ = 0;
};

/// An H-Tucker tensor on the host. Each node's basis is orthonormal in the mean over its rows, and
/// not in their sum, so that no number depends on how many entries there are.
struct NestedBases {
  Extents shape;
  Tree tree;
  /// n x r at a leaf, r_left r_right x r inside. The root's has the norm 1.
  std::vector<HostMatrix> bases = {};
  double rms = 0;  ///< 0 until there is a fit that is not zero

  Index rank(int node) const { return bases[node].columns; }

  struct Values {
    std::vector<double> over_the_rms;
    /// How much more often `draw` gives each point than a uniform draw would.
    std::vector<double> densities;
  };
  Values at(const Points& points) const;

  /// In turn uniformly, by the squares of the entries, by the leverage of the root's children, and
  /// by that of the leaves. The second finds a peak, and the others its flanks, and the corners
  /// that the bases reach out to.
  static constexpr int kinds_of_draws = 4;
  Points draw(Index points, Draws& draws) const;
};

}  // namespace pintuck::detail::cross
