#pragma once

#include "pintuck/prepare/fill_holes.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {

/// A decomposition of the filled data.
struct FillRound {
  Model<double> model;
  double error;  ///< relative, over the valid entries
  /// Of its squared distance from the filled data. It is 0 once the fill stands still.
  double holes_share;
};

/// Holds the present values for the NaNs of a source, which start as its `smooth_fill`.
class HoleFiller {
 public:
  HoleFiller(Source<double>& holed, const Statistics& valid, const Weights& weights,
             const Decomposer& decompose);

  /// By which the smooth fill misses the valid entries.
  double first_error() const { return first_error_; }

  /// Decomposes the data with the present fill. The next fill goes beyond the result, in the
  /// direction of the last step, which about halves the number of rounds.
  FillRound advance(const Target& target, const Options& options);
  /// Leaves the fill as it is. A tolerance counts from the valid entries, and the filled tensor is
  /// larger than they are.
  Model<double> attempt(Target target, const Options& options);
  /// Sets the model's figure to its error over the valid entries.
  void measure(Model<double>& model);

 private:
  double scale() const;
  /// Returns the relative error of the latest model, without weights.
  double refill_held(bool has_momentum);

  Source<double>& holed_;
  std::optional<WeightedSource<double>> weighted_;
  const Decomposer& decompose_;
  double valid_norm_;
  double filled_norm_;
  double first_error_;
  bool has_started_ = false;
  Model<double> latest_;
  std::optional<Model<double>> previous_;
  Tensor<double> held_;   ///< the filled data, if memory allows
  Tensor<double> guess_;  ///< beside it, the latest model's entries
};

}  // namespace pintuck::detail
