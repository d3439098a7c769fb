#pragma once

#include "pintuck/codec/block/factor.hpp"

namespace pintuck::detail::codec {

/// Fibers along one mode of a core, as columns. Each stands for as many fibers as its weight says.
struct WeightedFibers {
  Tensor<double> columns;
  std::vector<double> weights;
};

struct ModeQuestion {
  Index length;               ///< of the mode in the block
  ModeBasis<double> current;  ///< the fibers are coefficients in this
  /// Two samples, so that a learned basis is not judged on the fibers that it was fitted to.
  WeightedFibers to_fit, to_judge;
  Index most_rank;  ///< 0 rules out a learned basis
  double step;
  double allowed_loss;
  RandomStream stream;
};

struct ModeChoice {
  ModeBasis<double> basis;
  double bits;
  double loss = 0;  ///< the squares that fall outside the basis
};

/// A learned basis of a longer mode comes from the range finder, and has few columns.
inline constexpr Index longest_exact_fit = 384;
inline constexpr Index most_columns_if_long = 128;

/// The basis in which the fibers take the fewest bits, its own included.
ModeChoice choose_for_mode(Workspace<double>& work, const ModeQuestion& question);

}  // namespace pintuck::detail::codec
