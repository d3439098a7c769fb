#include "pintuck/core/error_figure.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/float_environment.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

namespace pintuck::detail {
namespace {

/// An error counts as known, not merely bounded, if it is known this well.
constexpr double resolution = 0.01;
constexpr double float_rounding = std::numeric_limits<float>::epsilon() / 2;

double squared(double x) { return x * x; }

/// Zero times an unknown distance is no distance.
double times(double factor, double distance) { return factor == 0 ? 0 : factor * distance; }

/// Two operations to scale a value and two to unscale it.
double unscaling_error(const OutputRounding& output) {
  return 4 * std::numeric_limits<double>::epsilon() * output.amplification.value_or(0);
}

using Record = ErrorFigure::Record;
constexpr std::array recorded_reals{&Record::norm, &Record::square, &Record::slack, &Record::drift,
                                    &Record::inherited};
constexpr std::array recorded_flags{
    &Record::is_projection, &Record::measured,           &Record::at_most,
    &Record::known,         &Record::valid_entries_only, &Record::estimate};

/// Stands for an error that is not zero, but too small for a double.
constexpr double least_error = std::numeric_limits<double>::denorm_min();

double share_of(Index part, Index other) {
  return static_cast<double>(part) / static_cast<double>(part + other);
}

double joined_rms(double a, Index in_a, double b, Index in_b) {
  const double rms =
      std::hypot(a * std::sqrt(share_of(in_a, in_b)), b * std::sqrt(share_of(in_b, in_a)));
  return a > 0 || b > 0 ? std::clamp(rms, least_error, std::max(a, b)) : 0;
}

}  // namespace

EntryErrors EntryErrors::of_sums(Index entries, double squares, double largest, double sum,
                                 double scale) {
  if (entries == 0 || largest == 0) return {entries};
  const auto n = static_cast<double>(entries);
  // The squares may have underflowed.
  const double rmse = std::max(std::sqrt(squares / n), largest / std::sqrt(n)) / scale;
  return {entries, std::max(rmse, least_error), std::max(largest / scale, least_error),
          sum / n / scale};
}

void EntryErrors::merge(const EntryErrors& other) {
  if (other.entries == 0) return;
  rmse = joined_rms(rmse, entries, other.rmse, other.entries);
  margin = joined_rms(margin, entries, other.margin, other.entries);
  largest = std::max(largest, other.largest);
  bias = bias * share_of(entries, other.entries) + other.bias * share_of(other.entries, entries);
  entries += other.entries;
}

double EntryErrors::room_for(Index others, double allowed) const {
  if (others == 0 || !(allowed > 0)) return allowed;
  const double left = 1 - share_of(entries, others) * squared(spent() / allowed);
  return std::min(allowed * std::sqrt(std::max(left, 0.0) / share_of(others, entries)),
                  std::numeric_limits<double>::max());
}

double ErrorFigure::whole_slack() const { return std::max(0.0, squared(highest()) - is_.square); }

double ErrorFigure::drift_for(double square, double whole_slack) {
  return std::sqrt(square + whole_slack) - std::sqrt(square);
}

ErrorFigure ErrorFigure::exact(double norm) {
  ErrorFigure figure;
  figure.is_.norm = norm;
  return figure;
}

ErrorFigure ErrorFigure::unknown(double norm) {
  ErrorFigure figure = exact(norm);
  figure.is_.known = false;
  return figure;
}

ErrorFigure ErrorFigure::estimated(double norm, double error) {
  ErrorFigure figure = of_step(norm, 0, error, false);
  figure.is_.estimate = true;
  return figure;
}

ErrorFigure ErrorFigure::from_norms(double squared_norm, double kept, double slack) {
  ErrorFigure figure = exact(std::sqrt(squared_norm));
  if (squared_norm == 0) return figure;
  // Sums that are not finite say nothing, and must not pass for a small error.
  const double square = 1 - kept / squared_norm;
  figure.is_.square = std::isfinite(square) ? std::max(0.0, square) : 0;
  figure.is_.slack = std::isfinite(square) ? slack : HUGE_VAL;
  return figure;
}

ErrorFigure ErrorFigure::of_step(double norm, double square, double rounding, bool is_projection) {
  ErrorFigure figure = exact(norm);
  figure.is_.square = square;
  figure.is_.drift = rounding;
  figure.is_.is_projection = is_projection;
  return figure;
}

ErrorFigure ErrorFigure::of_entries(const EntryErrors& errors, double rms, double half_range) {
  constexpr double least_to_square = 1e-150;
  const auto relative = [&](double error) { return error > 0 && rms > 0 ? error / rms : 0; };
  const bool is_tiny = errors.rmse > 0 && relative(errors.rmse) < least_to_square;
  ErrorFigure figure = of_step(norm_of(rms, errors.entries),
                               squared(is_tiny ? least_to_square : relative(errors.rmse)),
                               relative(errors.margin), false);
  figure.is_.measured = true;
  figure.is_.rms = rms;
  figure.is_.half_range = half_range;
  figure.is_.largest = errors.largest;
  figure.is_.bias = errors.bias;
  if (is_tiny) figure.is_.rmse = errors.rmse;
  return figure;
}

EntryErrors ErrorFigure::entry_errors(Index entries) const {
  const double rms = is_.rms.value_or(0);
  const double rmse = is_.rmse.value_or(std::sqrt(is_.square) * rms);
  return {entries, is_.square > 0 ? std::max(rmse, least_error) : 0, is_.largest.value_or(HUGE_VAL),
          is_.bias.value_or(0), is_.drift * rms};
}

ErrorFigure ErrorFigure::of_both(const ErrorFigure& a, Index in_a, const ErrorFigure& b,
                                 Index in_b) {
  if (in_a == 0 || in_b == 0) return in_a == 0 ? b : a;
  EntryErrors errors = a.entry_errors(in_a);
  errors.merge(b.entry_errors(in_b));
  ErrorFigure both = of_entries(
      errors, joined_rms(a.is_.rms.value_or(0), in_a, b.is_.rms.value_or(0), in_b),
      std::max(a.is_.half_range.value_or(HUGE_VAL), b.is_.half_range.value_or(HUGE_VAL)));
  both.is_.valid_entries_only = a.is_.valid_entries_only || b.is_.valid_entries_only;
  if (!a.is_.bias || !b.is_.bias) both.is_.bias.reset();
  return both;
}

double ErrorFigure::norm_of(double rms, Index entries) {
  return std::min(rms * std::sqrt(static_cast<double>(entries)),
                  std::numeric_limits<double>::max());
}

ErrorFigure ErrorFigure::of_sum(const ErrorFigure& a, const ErrorFigure& b, double weight,
                                double norm, double rounding) {
  ErrorFigure figure = of_product(a, 1, norm, rounding);
  figure.is_.inherited += of_product(b, std::abs(weight), norm, rounding).is_.inherited;
  figure.is_.estimate = a.is_.estimate || b.is_.estimate;
  return figure;
}

ErrorFigure ErrorFigure::of_product(const ErrorFigure& t, double gain, double norm,
                                    double rounding) {
  ErrorFigure figure = exact(norm);
  figure.is_.inherited = times(gain, t.moved_by(rounding).distance_from_original());
  figure.is_.estimate = t.is_.estimate;
  return figure;
}

ErrorFigure ErrorFigure::of_entrywise_product(const ErrorFigure& a, double peak_a,
                                              const ErrorFigure& b, double peak_b, double norm,
                                              double rounding) {
  const double off_a = a.moved_by(rounding).distance_from_original();
  const double off_b = b.moved_by(rounding).distance_from_original();
  ErrorFigure figure =
      exact(norm).inheriting(times(peak_b, off_a) + times(peak_a, off_b) + times(off_a, off_b));
  figure.is_.estimate = a.is_.estimate || b.is_.estimate;
  return figure;
}

ErrorFigure ErrorFigure::inheriting(double distance) const {
  ErrorFigure figure = *this;
  figure.is_.inherited += distance;
  return figure;
}

ErrorFigure ErrorFigure::from_the_original() const {
  if (is_.inherited == 0) return *this;
  ErrorFigure figure = moved_by(0);
  const double least_norm = is_.norm - is_.inherited;
  if (!(least_norm > 0)) return figure.moved_by(HUGE_VAL);
  const double ratio = is_.norm / least_norm;
  figure.is_.norm = least_norm;
  figure.is_.square *= squared(ratio);
  figure.is_.slack *= squared(ratio);
  figure.is_.drift = is_.drift * ratio + is_.inherited / least_norm;
  figure.is_.inherited = 0;
  return figure;
}

ErrorFigure ErrorFigure::beside(const ErrorFigure& part, double rounding) const {
  ErrorFigure figure = *this;
  figure.is_.inherited =
      std::hypot(is_.inherited, part.moved_by(rounding).distance_from_original());
  figure.is_.estimate = is_.estimate || part.is_.estimate;
  return figure;
}

ErrorFigure ErrorFigure::of_report(const Report& report, double norm) {
  std::vector<double> numbers = report.error_record;
  // Records that were pickled without the last flag are no estimates.
  if (numbers.size() + 1 == recorded_reals.size() + recorded_flags.size()) numbers.push_back(0);
  const double error = report.relative_error;
  if (!(error >= 0) ||
      (!numbers.empty() && numbers.size() != recorded_reals.size() + recorded_flags.size()))
    reject("the report's error is not that of a decomposition");
  if (numbers.empty() && report.error_is_estimate) return estimated(norm, error);
  if (numbers.empty())
    return error >= 1 || !report.error_known ? unknown(norm)
                                             : of_step(norm / (1 - error), 0, error, error == 0);
  Record is;
  auto next = numbers.begin();
  for (const auto real : recorded_reals) is.*real = *next++;
  for (const auto flag : recorded_flags) is.*flag = *next++ != 0;
  return ErrorFigure(is);
}

double ErrorFigure::lowest() const {
  if (is_.at_most) return 0;
  return std::max(0.0, std::sqrt(std::max(0.0, is_.square - is_.slack)) - is_.drift);
}

double ErrorFigure::highest() const { return std::sqrt(is_.square + is_.slack) + is_.drift; }

bool ErrorFigure::resolved() const {
  const double estimate = std::sqrt(is_.square);
  return highest() <= (1 + resolution) * estimate && (1 + resolution) * lowest() >= estimate;
}

double ErrorFigure::reported() const {
  return is_.stated.value_or(resolved() ? std::sqrt(is_.square) : highest());
}

bool ErrorFigure::is_bound() const {
  return !is_.estimate && (is_.stated ? is_.at_most : !resolved());
}

bool ErrorFigure::makes_up(double fraction, const ErrorFigure& other) const {
  return squared(lowest()) > fraction * other.is_.square;
}

bool ErrorFigure::is_close_to(const ErrorFigure& other, double fraction) const {
  return highest() - other.highest() <= fraction * std::sqrt(other.is_.square);
}

double ErrorFigure::least_squared_distance() const { return squared(lowest() * is_.norm); }

double ErrorFigure::claim(std::optional<double> tolerance) const {
  if (!is_.known) return HUGE_VAL;
  constexpr double for_an_estimate = 3;
  if (is_.estimate) return tolerance.value_or(for_an_estimate * reported());
  return std::min((1 + resolution) * reported(), tolerance.value_or(HUGE_VAL));
}

double ErrorFigure::room_for(const ErrorFigure& step, double tolerance) const {
  const double ratio = ratio_to_norm(step.norm());
  const double left = tolerance - is_.drift - step.is_.drift * ratio;
  const double used = is_.square + is_.slack;
  if (ratio == 0 || left <= std::sqrt(used)) return 0;
  const bool in_squares = is_.is_projection && step.is_.is_projection;
  return (in_squares ? squared(left) - used : squared(left - std::sqrt(used))) / squared(ratio);
}

double ErrorFigure::room_below(double tolerance, double slack) const {
  return std::max(0.0, squared(tolerance) - std::max(squared(highest()), is_.square + slack));
}

std::optional<double> ErrorFigure::likely_square(double usual_rounding, double budget) const {
  constexpr double most_of_the_budget = 0.1;
  if (usual_rounding > most_of_the_budget * budget) return std::nullopt;
  return is_.square + usual_rounding;
}

double ErrorFigure::square_before(double loss) const { return squared(highest()) - loss; }

double ErrorFigure::corrected_aim(double aim, double tolerance) const {
  // The error follows its aim only roughly, and a second miss would cost as much as the first.
  constexpr double caution = 0.98;
  return aim * caution * tolerance / highest();
}

double ErrorFigure::allowed_rmse(const Target& target, double rms, double half_range) {
  if (target.psnr)
    return std::min(2 * std::pow(10.0, -*target.psnr / 20) * half_range,
                    std::numeric_limits<double>::max());
  return target.rmse ? *target.rmse : *target.tolerance * rms;
}

Target ErrorFigure::left_of(const Target& target) const {
  if (!target.bounds_the_error() || !is_.known || highest() == 0 || target.ratio) return target;
  if (target.rel_error)
    reject(
        "the archive has lost something already, so a relative error cannot count from the data");
  const auto rest = [&](double allowed, double spent, const char* what) {
    if (!(allowed > spent)) {
      throw ToleranceNotMet(text("the target cannot be met, because it allows ", what, " of ",
                                 allowed, " and the archive already has ", spent),
                            reported());
    }
    return allowed - spent;
  };
  Target left = target;
  if (target.tolerance) {
    // The step counts from the approximation, whose norm may be the larger one.
    left.tolerance = rest(*target.tolerance, highest(), "a relative error") / (1 + highest());
    return left;
  }
  if (is_.scaled_units)
    reject(
        "the archive knows its error only in scaled units, so it takes only a tolerance or ranks");
  if (target.max_error ? !is_.largest : !is_.rms || (target.psnr && !is_.half_range))
    reject(
        "the archive does not know the data's range or its own largest error, so it takes only a "
        "tolerance, an RMSE or ranks");
  if (target.max_error) return MaxError(rest(*target.max_error, *is_.largest, "a largest error"));
  return Rmse(rest(allowed_rmse(target, *is_.rms, is_.half_range.value_or(0)), highest() * *is_.rms,
                   "an RMSE"));
}

double ErrorFigure::tolerance_before(const OutputRounding& output, double tolerance) {
  // If unscaling alone takes the tolerance, the attempt is made all the same, and reports its miss.
  const double left = std::max(tolerance - unscaling_error(output), tolerance / 100);
  if (!output.to_float32) return left;
  // The input is a float32 number too, so rounding to the nearest one at most doubles an error.
  return std::max(left - 2.01 * float_rounding * output.amplification.value_or(1), 0.499 * left);
}

ErrorFigure ErrorFigure::then(const ErrorFigure& step) const {
  const double ratio = ratio_to_norm(step.norm());
  ErrorFigure figure = moved_by(0);
  Record& sum = figure.is_;
  sum.measured = false;
  if (is_.largest && step.is_.largest) sum.largest = *is_.largest + *step.is_.largest;
  if (is_.bias && step.is_.bias) sum.bias = *is_.bias + *step.is_.bias;
  sum.is_projection = is_.is_projection && step.is_.is_projection;
  if (sum.is_projection) {
    sum.square += step.is_.square * squared(ratio);
    sum.slack += step.is_.slack * squared(ratio);
    sum.drift += step.is_.drift * ratio;
  } else if (highest() > step.highest() * ratio) {
    sum.drift += step.highest() * ratio;
  } else {
    sum.square = step.is_.square * squared(ratio);
    sum.slack = step.is_.slack * squared(ratio);
    sum.drift = step.is_.drift * ratio + highest();
  }
  // The step counted the filled holes too, and may have changed nothing else.
  sum.at_most = sum.at_most || is_.valid_entries_only;
  return figure;
}

ErrorFigure ErrorFigure::moved_by(double distance, std::optional<double> of_norm) const {
  ErrorFigure figure = *this;
  figure.is_.drift += distance * (of_norm ? ratio_to_norm(*of_norm) : 1);
  figure.is_.stated.reset();
  figure.is_.largest.reset();
  figure.is_.bias.reset();
  figure.is_.rmse.reset();
  return figure;
}

ErrorFigure ErrorFigure::displaced(double distance, double outside) const {
  ErrorFigure figure = moved_by(0);
  const double old = std::sqrt(is_.square + is_.slack);
  const double meeting = ratio_to_norm(is_.is_projection ? outside : distance);
  figure.is_.drift +=
      std::sqrt(squared(old) + squared(ratio_to_norm(distance)) + 2 * old * meeting);
  figure.is_.square = figure.is_.slack = 0;
  figure.is_.is_projection = figure.is_.measured = false;
  return figure;
}

ErrorFigure ErrorFigure::after(const OutputRounding& output) const {
  if (is_.norm == 0) return *this;
  ErrorFigure figure = moved_by(unscaling_error(output));
  figure.is_.at_most = is_.at_most || output.clamped;
  if (!output.to_float32) return figure;
  const double subnormal =
      std::numeric_limits<float>::denorm_min() * std::sqrt(output.entries) / is_.norm;
  const double error = figure.highest();
  return figure.moved_by(
      std::min(error, float_rounding * (output.amplification.value_or(1) + error) + subnormal));
}

ErrorFigure ErrorFigure::unscaled(double scale) const {
  ErrorFigure figure = *this;
  figure.is_.norm /= scale;
  figure.is_.inherited /= scale;
  return figure;
}

ErrorFigure ErrorFigure::in_scaled_units() const {
  ErrorFigure figure = *this;
  figure.is_.scaled_units = true;
  return figure;
}

ErrorFigure ErrorFigure::over_valid_entries(double norm) const {
  ErrorFigure figure = *this;
  figure.is_.norm = norm;
  figure.is_.valid_entries_only = true;
  figure.is_.is_projection = false;
  return figure;
}

ErrorFigure ErrorFigure::narrowed_to_valid_entries(double norm) const {
  ErrorFigure figure = over_valid_entries(std::max(norm, 0.0));
  if (highest() == 0) return figure;
  figure.is_.square = figure.is_.slack = 0;
  figure.is_.drift = norm > 0 ? highest() * is_.norm / norm : HUGE_VAL;
  figure.is_.measured = false;
  return figure.moved_by(0);
}

ErrorFigure ErrorFigure::of_this_many(double entries) const {
  ErrorFigure figure = *this;
  figure.is_.rms = entries > 0 ? is_.norm / std::sqrt(entries) : 0;
  return figure;
}

ErrorFigure ErrorFigure::measured(double squared_distance, double squared_norm,
                                  double rounding) const {
  ErrorFigure figure = moved_by(0);
  figure.is_.square = squared_distance == 0 ? 0 : squared_distance / squared_norm;
  figure.is_.slack = 0;
  figure.is_.drift = squared_norm > 0 ? rounding : 0;
  figure.is_.measured = true;
  figure.is_.at_most = false;
  return figure;
}

ErrorFigure ErrorFigure::stated_as(double relative_error) const {
  ErrorFigure figure = *this;
  figure.is_.stated = relative_error;
  figure.is_.at_most = false;
  return figure;
}

double ErrorFigure::distance_from_original() const {
  return is_.known ? times(is_.norm, highest()) + is_.inherited : HUGE_VAL;
}

void ErrorFigure::publish(Report& report) const {
  const DefaultFloatEnvironment environment;
  report.error_record.clear();
  for (const auto real : recorded_reals) report.error_record.push_back(is_.*real);
  for (const auto flag : recorded_flags) report.error_record.push_back(is_.*flag ? 1 : 0);
  report.input_norm = is_.norm;
  report.relative_error = is_.known ? reported() : HUGE_VAL;
  report.error_is_bound = !is_.known || is_bound();
  report.error_known = is_.known;
  report.error_is_estimate = is_.estimate;
  report.error_in_scaled_units = is_.scaled_units;
  report.error_over_valid_entries = is_.valid_entries_only;
  const bool in_data_units = is_.known && !is_.scaled_units;
  report.rmse = report.psnr = std::nullopt;
  report.max_error = in_data_units ? is_.largest : std::nullopt;
  report.bias = in_data_units ? is_.bias : std::nullopt;
  if (in_data_units && is_.rms)
    report.rmse =
        is_.rmse.value_or(reported() > 0 ? std::max(reported() * *is_.rms, least_error) : 0);
  if (report.rmse && is_.half_range)
    report.psnr =
        *report.rmse > 0
            ? 20 * (std::log10(*is_.half_range) - std::log10(*report.rmse) + std::log10(2.0))
            : HUGE_VAL;
  const double distance = distance_from_original();
  const double least_norm = is_.norm - is_.inherited;
  report.distance_from_original = distance;
  report.error_from_original = distance == 0    ? 0
                               : least_norm > 0 ? distance / least_norm
                                                : HUGE_VAL;
}

}  // namespace pintuck::detail
