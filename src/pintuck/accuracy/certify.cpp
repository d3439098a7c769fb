#include "pintuck/accuracy/certify.hpp"

namespace pintuck::detail {

void check_tolerance(Approximation& result, const Target& target, const Extents& ranks,
                     double epsilon, double earlier_error) {
  Report& report = result.report;
  report.tolerance_met = !target.tolerance || result.error.within(*target.tolerance);
  if (report.tolerance_met || target.best_effort) return;
  const double reached = result.error.reported();
  std::string cause = "rounding prevents it";
  if (earlier_error > 0.99 * *target.tolerance) {
    cause = text("the decomposition to be truncated already has an error of ", earlier_error);
  } else if (!target.ranks.empty() && reached > 1e3 * epsilon) {
    cause = "the ranks are capped at " + join(target.ranks, ",");
  } else if (*target.tolerance < 100 * epsilon) {
    cause = text("it is below what a precision of ", epsilon, " can assure");
  }
  throw ToleranceNotMet(text("the tolerance ", *target.tolerance, " cannot be met, because ", cause,
                             "; the error reached is ", result.error.is_bound() ? "at most " : "",
                             reached, ", at ranks ", join(ranks, ",")),
                        reached);
}

}  // namespace pintuck::detail
