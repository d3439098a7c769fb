#include "pintuck/io/rounding.hpp"

namespace pintuck::detail {
namespace {

constexpr double float_rounding = std::numeric_limits<float>::epsilon() / 2;

double unscaling_error(const Provenance& from) {
  return from.scaling ? 4 * std::numeric_limits<double>::epsilon() * from.amplification : 0;
}

/// What rounding its arrays to float32 can do to a decomposition, relative to its norm.
double float32_storage_error(const Extents& ranks) {
  double units = 1;
  for (const Index rank : ranks) units += std::sqrt(static_cast<double>(rank));
  return 1.01 * units * float_rounding;
}

}  // namespace

// The input is a float32 number too, so rounding to the nearest one at most doubles an entry's
// error.
double tolerance_before_rounding(double tolerance, const Provenance& provenance) {
  const double left = std::max(tolerance - unscaling_error(provenance), tolerance / 100);
  if (!provenance.float32_values) return left;
  return std::max(left - 2.01 * float_rounding * provenance.amplification, 0.499 * left);
}

void account_for_rounding(Archive<double>& archive, bool narrow) {
  Approximation& about = archive.model.about();
  Provenance& from = archive.provenance;
  const double norm = about.report.input_norm;
  if (norm == 0) return;
  const auto with_output = [&](Fit fit) {
    fit = fit.moved_by(unscaling_error(from));
    if (!from.float32_values) return fit;
    const double subnormal = std::numeric_limits<float>::denorm_min() *
                             std::sqrt(static_cast<double>(product(about.shape))) / norm;
    const double error = std::sqrt(fit.upper());
    return fit.moved_by(std::min(error, float_rounding * (from.amplification + error) + subnormal));
  };
  const double storage = float32_storage_error(archive.model.ranks());
  const Fit narrowed = with_output(about.fit.moved_by(storage));
  from.float32_storage = narrow && norm > 1e-25 && norm < 1e35 &&
                         storage <= 1e-3 * std::sqrt(about.fit.squared_error) &&
                         narrowed.within(from.tolerance.value_or(HUGE_VAL));
  about.fit = from.float32_storage ? narrowed : with_output(about.fit);
  about.publish_error();
  // Keeping the output in its range can only lower the error.
  if (std::isfinite(from.range.low) || std::isfinite(from.range.high))
    about.report.error_is_bound = true;
}

}  // namespace pintuck::detail
