#pragma once

#include <optional>

#include "pintuck/core/report.hpp"

namespace pintuck::detail {

/// What happens to decompressed values on their way to the user.
struct OutputRounding {
  bool to_float32 = false;
  bool clamped = false;
  /// If they are unscaled: the data's norm over the scaled data's, counted in scaled units.
  std::optional<double> amplification;
  double entries = 0;
};

/// The errors of some decoded entries, in the data's units. It holds no squares, which might leave
/// the range of a double.
struct EntryErrors {
  Index entries = 0;
  double rmse = 0;
  double largest = 0;
  double bias = 0;
  double margin = 0;  ///< the RMS by which another backend may decode differently

  /// From sums over errors that were multiplied by `scale`.
  static EntryErrors of_sums(Index entries, double squares, double largest, double sum,
                             double scale);
  /// With these other entries.
  void merge(const EntryErrors& other);
  /// The RMSE that no backend exceeds.
  double spent() const { return rmse + margin; }
  /// The RMSE that `others` more entries may have, if all together are to stay within `allowed`.
  double room_for(Index others, double allowed) const;
};

/// All that is known of the relative error of an approximation, and how each step
/// changes that. The true error lies within `drift` of the root of `square` plus or minus `slack`.
class ErrorFigure {
 public:
  /// The figure as plain numbers, for archives.
  struct Record {
    double norm = 0;  ///< of the reference: the data, or the exact result of a ttm or a sum
    double square = 0;
    double slack = 0;
    double drift = 0;
    /// Bounds the reference's distance from the original data, in the data's units.
    double inherited = 0;
    /// The approximation is an orthogonal projection of the reference, so the losses of further
    /// projections add to its error in squares.
    bool is_projection = true;
    bool measured = false;  ///< from the residual, not from a difference of norms
    bool at_most = false;   ///< a later step may have lowered the error by any amount
    bool known = true;
    bool scaled_units = false;
    bool valid_entries_only = false;
    /// It rests on samples, and so does every figure that follows from it.
    bool estimate = false;
    /// What is reported, if that was measured on the final values or read from an archive.
    std::optional<double> stated;
    /// Of the reference's valid entries, and the largest error among them.
    std::optional<double> rms;
    std::optional<double> half_range;
    std::optional<double> largest;
    std::optional<double> bias;
    /// Only where the relative error is too small to be squared.
    std::optional<double> rmse;
  };

  ErrorFigure() = default;
  explicit ErrorFigure(const Record& record) : is_(record) {}
  const Record& record() const { return is_; }
  /// Slack and drift as one slack of the square, which is all that the first archives hold.
  double whole_slack() const;
  /// The drift that is sure to cover such a slack.
  static double drift_for(double square, double whole_slack);

  static ErrorFigure exact(double norm);
  /// Later losses count from the approximation itself.
  static ErrorFigure unknown(double norm);
  static ErrorFigure estimated(double norm, double error);
  /// Of a projection that kept the squared norm `kept`.
  static ErrorFigure from_norms(double squared_norm, double kept, double slack);
  /// Of a step that moved a tensor of this norm by the root of `square`, relative to it.
  static ErrorFigure of_step(double norm, double square, double rounding, bool is_projection);
  /// Measured on the final values.
  static ErrorFigure of_entries(const EntryErrors& errors, double rms, double half_range);
  /// Of two coded parts of one array, with this many valid entries each. The range is the wider
  /// one.
  static ErrorFigure of_both(const ErrorFigure& a, Index in_a, const ErrorFigure& b, Index in_b);
  static double norm_of(double rms, Index entries);
  /// `norm` is that of the result, and `rounding` is relative to the operands.
  static ErrorFigure of_sum(const ErrorFigure& a, const ErrorFigure& b, double weight, double norm,
                            double rounding);
  /// `gain` bounds the 2-norm of the matrix.
  static ErrorFigure of_product(const ErrorFigure& t, double gain, double norm, double rounding);

  /// No entry of an operand is larger than its peak.
  static ErrorFigure of_entrywise_product(const ErrorFigure& a, double peak_a, const ErrorFigure& b,
                                          double peak_b, double norm, double rounding);
  /// What `publish` has written; or else the report's relative error, as a bound.
  static ErrorFigure of_report(const Report& report, double norm);

  double norm() const { return is_.norm; }
  double squared_norm() const { return is_.norm * is_.norm; }
  double lowest() const;
  double highest() const;
  /// The error if it is known to a hundredth, and else an upper bound.
  double reported() const;
  bool is_bound() const;
  bool is_measured() const { return is_.measured; }
  bool within(double tolerance) const { return highest() <= tolerance; }
  bool surely_above(double tolerance) const { return lowest() > tolerance; }
  /// Whether it surely makes up more than this fraction of the other's square.
  bool makes_up(double fraction, const ErrorFigure& other) const;
  /// Whether it exceeds the other by no more than this fraction of the other's likely value.
  bool is_close_to(const ErrorFigure& other, double fraction) const;
  /// In the data's units.
  double least_squared_distance() const;
  /// The most that a measurement may find before it contradicts this figure.
  double claim(std::optional<double> tolerance) const;

  /// The largest square that `step` can have instead of its own, if `then(step)` is to be within
  /// the tolerance.
  double room_for(const ErrorFigure& step, double tolerance) const;
  /// The same for a projection of this very reference, whose own figure will have this slack.
  double room_below(double tolerance, double slack = 0) const;
  /// A guess at the square, with no guarantee, if this much rounding is small beside the budget.
  std::optional<double> likely_square(double usual_rounding, double budget) const;
  /// The most that the square was before a projection that lost this much.
  double square_before(double loss) const;
  /// A tolerance for the next attempt, after one for `aim` gave this figure.
  double corrected_aim(double aim, double tolerance) const;
  /// What is left of a target for a further step from this approximation, in any direction. Throws
  /// if nothing is, or if the figure cannot tell.
  Target left_of(const Target& target) const;
  /// What a tolerance, an RMSE or a PSNR allows on data of this size.
  static double allowed_rmse(const Target& target, double rms, double half_range);
  /// The tolerance to work to, so that the output still meets `tolerance` once it is rounded.
  static double tolerance_before(const OutputRounding& output, double tolerance);

  /// After a further step, such as a truncation, whose own figure counts from this approximation.
  ErrorFigure then(const ErrorFigure& step) const;
  /// After a change in any direction, of this size relative to `of_norm` or else to the reference.
  ErrorFigure moved_by(double distance, std::optional<double> of_norm = {}) const;
  /// The same for a distance in the data's units, of which only `outside` leaves the span of the
  /// bases.
  ErrorFigure displaced(double distance, double outside) const;
  /// With a reference that is this much further from the original data.
  ErrorFigure inheriting(double distance) const;
  /// With the original data as its reference.
  ErrorFigure from_the_original() const;
  /// With one more part, which shares no entry with the others and has been rounded by this much.
  ErrorFigure beside(const ErrorFigure& part, double rounding) const;
  ErrorFigure after(const OutputRounding& output) const;
  /// With reference and approximation both divided by `scale`.
  ErrorFigure unscaled(double scale) const;
  ErrorFigure in_scaled_units() const;
  /// Counted over the valid entries, of this norm, which makes it no projection.
  ErrorFigure over_valid_entries(double norm) const;
  /// The same for a figure that has counted the filled entries too. The valid ones of the reference
  /// have at least this norm.
  ErrorFigure narrowed_to_valid_entries(double norm) const;
  /// Told how many entries it counts, from which it knows the RMSE.
  ErrorFigure of_this_many(double entries) const;
  /// Replaced by sums over the residual, which have this relative rounding.
  ErrorFigure measured(double squared_distance, double squared_norm, double rounding) const;
  /// Reported as this measurement of the final values, until the next step.
  ErrorFigure stated_as(double relative_error) const;

  /// Sets the fields of the report that tell the error and the norm.
  void publish(Report& report) const;

 private:
  bool resolved() const;
  EntryErrors entry_errors(Index entries) const;
  double distance_from_original() const;
  double ratio_to_norm(double norm) const { return is_.norm > 0 ? norm / is_.norm : 0; }

  Record is_;
};

}  // namespace pintuck::detail
