#pragma once

#include <vector>

#include "pintuck/core/options.hpp"

namespace pintuck {

/// What a decomposition did and how good it is.
struct Report {
  double relative_error = 0;
  /// True when only an upper bound on the error is known, and `relative_error` is that bound.
  bool error_is_bound = false;
  bool tolerance_met = true;
  bool ranks_lowered = false;  ///< a rank was above what its mode or node allows
  Method method = Method::automatic;
  int passes = 0;   ///< full reads of the tensor
  int repairs = 0;  ///< 1: the sample missed something; 2 or more: the repair fell back too
  double input_norm = 0;
  Index bytes_sent = 0;  ///< handed to MPI, by all ranks together
  /// For each mode or node, largest first. Sampling methods give estimates.
  std::vector<std::vector<double>> singular_values;

  /// False for an imported decomposition, whose `relative_error` is a bound of infinity.
  bool error_known = true;
  bool error_in_scaled_units = false;
  bool error_over_valid_entries = false;
  /// `relative_error` counts from the operands of the last `ttm` or `sum`. These two bound the
  /// error against the same operations on the original data: relative, and in its units.
  double error_from_original = 0;
  double distance_from_original = 0;

  /// In the data's units, where they are known. They are bounds if `relative_error` is one.
  std::optional<double> rmse;
  std::optional<double> max_error;
  std::optional<double> psnr;  ///< in decibels; infinite without loss
  std::optional<double> bias;  ///< the mean of the decoded values less that of the data
  /// All that is known of the error, for a Tucker or an HTucker that is built again from its
  /// arrays.
  std::vector<double> error_record;
  bool error_is_weighted = false;
  /// The data was only sampled, so `relative_error` and the errors from the original are no bounds.
  bool error_is_estimate = false;
  Index evaluations = 0;  ///< entries that Method::cross has asked for
};

}  // namespace pintuck
