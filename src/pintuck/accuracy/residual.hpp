#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// The one pass that compares a source with an approximation, entry by entry.
template <class T>
struct ResidualPass {
  /// Changes a panel in place.
  using Units = std::function<void(const Box&, const Tensor<T>&)>;
  struct Sums {
    Comparison plain;
    Comparison in_other_units;
  };

  Expander<T> approximation;
  Index stored_numbers = 0;  ///< that each call of `approximation` reads
  double scale = 1;          ///< keeps the plain squares in range
  Units other_units = {};
  /// Sees each part of the data, and its dense approximation.
  std::function<void(const Tensor<T>&, const Tensor<T>&)> watch = {};

  /// The same on all ranks.
  Sums run(Source<T>& source) const;
};

}  // namespace pintuck::detail
