#include "pintuck/archive/prepared.hpp"

#include "pintuck/prepare/data_units.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {

Prepared::Prepared(const Resources& resources, const OpenInput& input, const Request& request,
                   OpenTensor::Reading reading)
    : dataset(resources, *input.dataset),
      provenance(input.earlier != nullptr ? input.earlier->provenance()
                                          : Provenance::of(dataset.info(), input.is_raw)),
      target(input.earlier != nullptr ? input.earlier->about().error.left_of(request.target)
                                      : request.target),
      tensor_(
          resources, dataset,
          reading == OpenTensor::once_if_it_fits && (provenance.scaling || !request.scaling.empty())
              ? OpenTensor::into_a_copy_if_it_fits
              : reading),
      earlier_(input.earlier),
      resources_(resources) {
  provenance.tolerance = request.target.tolerance;
  for (const std::string& note : dataset.info().notes) resources.warn(note);
  if (!request.scaling.empty()) {
    const std::vector<Statistics> slices = survey(tensor_.source(), request.scale_mode);
    provenance.scaling =
        Scaling::fitted(request.scaling, request.scale_mode, slices, request.least_scale);
    provenance.amplification = provenance.scaling->amplification(slices);
  }
  if (!provenance.scaling) return;
  if (in_memory()) {
    provenance.scaling->apply(resources.device(), tensor_.block(), tensor_.copy());
  } else {
    scaled_ = scaled(tensor_.source(), *provenance.scaling);
  }
  if (request.options.weights.empty()) return;
  Approximation weighted{dataset.info().shape, {}, {}};
  weighted.domain = complete_domain(weighted.shape, {request.options.weights},
                                    std::numeric_limits<double>::epsilon());
  if (weighted.domain.roots.empty()) return;
  WeightedSource<double> counted(source(), weighted.domain.roots);
  if (const double norm = survey(counted, -1)[0].norm(); norm > 0)
    provenance.amplification = 1 + norm_of_the_shift(*provenance.scaling, weighted) / norm;
}

void Prepared::warn_once(const Statistics& valid) {
  if (std::exchange(warned_, true)) return;
  warn_if_loose(resources_, target, valid);
  if (earlier_ == nullptr)
    dataset.warn_of_odd_values(valid.norm(), std::max(-valid.low, valid.high));
}

void Prepared::warn_of_small_slices(const ErrorFigure& error) const {
  Report report;
  error.publish(report);
  const std::string warning =
      dataset.slices().of_all(resources_.peers()).warning(report.rmse.value_or(0));
  const std::string& name = provenance.variable;
  if (!warning.empty())
    resources_.warn(name.empty() ? warning : text("in '", name, "', ", warning));
}

std::optional<ErrorFigure> Prepared::earlier_error() const {
  return earlier_ != nullptr ? std::optional(earlier_->about().error) : std::nullopt;
}

void warn_if_loose(const Resources& resources, const Target& target, const Statistics& valid,
                   const std::string& where) {
  if (!target.bounds_the_error() || target.ratio || !(valid.low < valid.high)) return;
  const double deviation = valid.deviation;
  const double half_range = valid.half_range();
  if (target.rel_error && !target.max_error) return;
  if (target.max_error) {
    if (*target.max_error >= half_range)
      resources.warn(text(where, "all variation is lost: the largest error of ", *target.max_error,
                          " reaches from one value to all the data, ", valid.low, " to ",
                          valid.high));
    return;
  }
  const double allowed = ErrorFigure::allowed_rmse(target, valid.rms(), half_range);
  const bool by_the_mean = target.tolerance && std::abs(valid.mean) > deviation;
  if (allowed < (by_the_mean ? deviation / 2 : deviation)) return;
  resources.warn(text(where, allowed < deviation ? "much" : "all",
                      " of the variation may be lost: the target allows an RMSE of ", allowed,
                      ", and the standard deviation is ", deviation,
                      by_the_mean ? text("; a tolerance counts the mean of ", valid.mean,
                                         " too, so --rmse or --psnr may suit better")
                                  : ""));
}

}  // namespace pintuck::detail
