#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "pintuck/core/options.hpp"

namespace pintuck {

/// What a decomposition did and how good it is.
struct Report {
  double relative_error = 0;
  /// True when rounding hides the error, and `relative_error` is an upper bound on it.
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
};

namespace detail {

/// The squared relative error of an approximation, and how far rounding may have moved it.
struct Fit {
  double squared_error = 0;
  double slack = 0;
  /// The approximation is an orthogonal projection of the data, so the losses of further
  /// projections add to its error in squares.
  bool is_projection = true;
  bool measured = false;  ///< from the residual, not from a difference of norms

  double lower() const { return std::max(0.0, squared_error - slack); }
  bool within(double tolerance) const { return upper() <= tolerance * tolerance; }
  /// The fit after a change of this relative size, in any direction.
  Fit moved_by(double distance) const {
    Fit moved = *this;
    moved.slack = std::pow(std::sqrt(upper()) + distance, 2) - squared_error;
    return moved;
  }
  /// The fit after a further change of this squared size, in any direction.
  Fit after_change(double loss) const {
    const double before = std::sqrt(upper());
    const double change = std::sqrt(loss);
    Fit fit = before > change ? moved_by(change) : Fit{loss}.moved_by(before);
    fit.is_projection = false;
    return fit;
  }
  /// The fit after projecting on a smaller space, which loses this much.
  Fit after_projection(double loss) const {
    return is_projection ? Fit{squared_error + loss, slack} : after_change(loss);
  }
  /// The most that after_projection can lose within this tolerance.
  double room_below(double tolerance) const {
    if (tolerance <= std::sqrt(upper())) return 0;
    return is_projection ? tolerance * tolerance - upper()
                         : std::pow(tolerance - std::sqrt(upper()), 2);
  }
  double upper() const { return squared_error + slack; }
  /// Whether the error itself, not only a bound on it, is known to a hundredth.
  bool resolved() const { return 50 * slack <= squared_error; }
  double reported() const { return std::sqrt(resolved() ? squared_error : upper()); }
};

/// What rounding can add to a squared relative error that comes from a difference of norms, after
/// contractions of these lengths.
template <class T>
double rounding_slack(const Extents& lengths) {
  double units = 8;
  for (const Index length : lengths) units += 2 + std::sqrt(static_cast<double>(length));
  return 3 * units * std::numeric_limits<T>::epsilon();
}

inline Fit fit_from_norms(double squared_norm, double kept, double slack) {
  if (squared_norm == 0) return {};
  return {std::max(0.0, 1 - kept / squared_norm), slack};
}

/// Reconstructing in other blocks rounds differently, so even a measured error has some slack.
template <class T>
Fit measured_fit(double squared_error) {
  return Fit{squared_error, 0, true, true}.moved_by(2 * std::numeric_limits<T>::epsilon());
}

/// What every format carries beside its numbers.
struct Approximation {
  Extents shape;
  Fit fit;
  Report report;

  double squared_norm() const { return report.input_norm * report.input_norm; }
  /// For the exact result of an operation, which approximates nothing but itself.
  void stand_alone(double norm, int spectra) {
    fit = {};
    report = {};
    report.input_norm = norm;
    report.singular_values.resize(spectra);
  }
  void publish_error() {
    report.relative_error = fit.reported();
    report.error_is_bound = !fit.resolved();
  }
};

}  // namespace detail
}  // namespace pintuck
