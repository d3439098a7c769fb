#include "pintuck/codec/block/step_search.hpp"

#include <algorithm>
#include <cmath>
#include "pintuck/codec/stream/bytes.hpp"

namespace pintuck::detail::codec {
namespace {

struct Trial {
  double step;
  double error;
};

/// Where the line through both, in logarithms, meets the aim; but never close to an end.
double between(const Trial& below, const Trial& above, double aim) {
  const double share = std::log(aim / below.error) / std::log(above.error / below.error);
  return below.step *
         std::pow(above.step / below.step, std::isnan(share) ? 0.5 : std::clamp(share, 0.1, 0.9));
}

}  // namespace

bool StepSearch::run(const std::function<double(double)>& error_of, double low, double high,
                     int tries) {
  constexpr double longest_leap = 16;
  constexpr double flattest = 0.05;
  constexpr double steepest = 2.5;
  const double aim = (low + high) / 2;
  std::optional<Trial> below, above, best, last;
  double next = step;
  constexpr int tries_to_find_any = 16;
  for (int i = 0; i < tries || (!best && i < tries_to_find_any); ++i) {
    next = shortened(std::max(next, least_step), step_bits);
    if (!std::isfinite(next) || next == 0 || (below && next == below->step) ||
        (above && next == above->step))
      break;
    const Trial trial{next, error_of(next)};
    if (last && last->error > 0 && trial.error > 0 && std::isfinite(trial.error / last->error))
      slope = std::clamp(std::log(trial.error / last->error) / std::log(trial.step / last->step),
                         flattest, steepest);
    last = trial;
    (trial.error <= high ? below : above) = trial;
    if (trial.error <= high && (!best || trial.error >= best->error)) best = trial;
    if (best && best->error >= low) break;
    next = below && above ? between(*below, *above, aim)
                          : next * std::clamp(std::pow(aim / trial.error, 1 / slope),
                                              1 / longest_leap, longest_leap);
  }
  if (best) step = best->step;
  return best.has_value();
}

double StepSearch::stretched(double factor) const {
  return factor == 1 ? step : shortened(std::max(factor * step, least_step), step_bits);
}

}  // namespace pintuck::detail::codec
