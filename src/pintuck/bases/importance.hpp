#pragma once

#include "pintuck/linalg/basis.hpp"

namespace pintuck::detail {

/// How much each column of each sample decides its basis: the squared rows of the right singular
/// vectors. A leverage near 1 marks a feature that only this fiber has seen.
template <class T>
std::vector<std::vector<double>> leverages(Device<T>& device, const std::vector<Tensor<T>>& samples,
                                           const std::vector<Basis<T>>& bases);

/// Whether a few fibers decide so much that the basis is unlikely to fit the others. The leverages
/// of a sample add up to its basis' rank.
bool is_coherent(double rank, double squares, double fibers);

/// Chances for the indices of each mode, from which the indices of a fiber are drawn independently.
class IndexChances {
 public:
  /// `interest` holds a weight for each index of each mode, mode after mode.
  IndexChances(const Extents& shape, const std::vector<double>& interest);

  /// Columns of the unfolding along `mode`, with replacement.
  Extents draw(int mode, Index fibers, RandomStream stream, Index first_counter) const;
  /// The chance of a column, over its chance in a uniform draw.
  double preference(int mode, Index column) const;

 private:
  Extents shape_;
  std::vector<Extents> cumulative_;
};

}  // namespace pintuck::detail
