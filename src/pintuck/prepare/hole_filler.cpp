#include "pintuck/prepare/hole_filler.hpp"

#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/guard.hpp"
#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/prepare/smooth_fill.hpp"
#include "pintuck/source/mapped_source.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {
namespace {

/// More overshoots, and less converges slowly.
constexpr double momentum = 0.7;

}  // namespace

HoleFiller::HoleFiller(Source<double>& holed, const Statistics& valid, const Weights& weights,
                       const Decomposer& decompose)
    : holed_(holed),
      decompose_(decompose),
      valid_norm_(valid.norm()),
      filled_norm_(std::hypot(
          valid.norm(), std::sqrt(static_cast<double>(holed.size() - valid.valid)) * valid.mean)) {
  const Domain domain =
      complete_domain(holed.shape(), {weights}, std::numeric_limits<double>::epsilon());
  if (!domain.roots.empty() && valid_norm_ > 0) {
    const double norm = survey(weighted_.emplace(holed, domain.roots), -1)[0].norm();
    filled_norm_ *= norm / std::exchange(valid_norm_, norm);
  }
  latest_ = {smooth_fill(holed, valid)};
  // Two arrays of the data's size, and room for a core, spare every pass two reconstructions.
  if (holed.peers().size() == 1 && 3 * holed.size() <= holed.traits().spare_entries) {
    for (Tensor<double>* x : {&held_, &guess_})
      *x = holed.device().allocate("pintuck::fill", holed.shape(), holed.layout());
    first_error_ = refill_held(false);
  } else {
    first_error_ =
        measured_error(holed, latest_, ErrorFigure::exact(valid.norm()), scale()).reported();
  }
}

FillRound HoleFiller::advance(const Target& target, const Options& options) {
  FillRound round{attempt(target, options), 0, 0};
  const double distance = round.model.about().error.reported() * filled_norm_;
  const bool has_momentum = std::exchange(has_started_, true);
  if (has_momentum && held_.absent()) previous_ = std::move(latest_);
  latest_ = unweighted(holed_.device(), round.model);
  if (!held_.absent()) round.error = refill_held(has_momentum);
  if (held_.absent() || weighted_) {
    measure(round.model);
    round.error = round.model.about().error.reported();
  }
  if (distance > 0)
    round.holes_share = std::max(0.0, 1 - std::pow(round.error * valid_norm_ / distance, 2));
  return round;
}

Model<double> HoleFiller::attempt(Target target, const Options& options) {
  if (target.tolerance && valid_norm_ > 0)
    *target.tolerance *= std::min(1.0, valid_norm_ / filled_norm_);
  target.best_effort = true;
  Device<double>& device = holed_.device();
  Tensor<double> buffer;
  MappedSource<double> filled(
      holed_, [&](const Box& box, const Tensor<double>& from, const Tensor<double>& to) {
        latest_.expand(device, box.offsets, to);
        if (previous_) {
          const Tensor<double> earlier =
              device.reuse(buffer, "pintuck::fill", box.extents, to.layout());
          previous_->expand(device, box.offsets, earlier);
          device.combine(Combine::add, -momentum / (1 + momentum), earlier, to);
        }
        device.combine(Combine::overlay, previous_ ? 1 + momentum : 1, from, to);
      });
  Model<double> model;
  if (held_.absent()) {
    model = decompose_(filled, target, options);
  } else {
    MemorySource<double> held(device, held_);
    model = decompose_(held, target, options);
  }
  // A fill is wanted for any panel that a rank is given.
  model.gather_core(device);
  filled_norm_ = model.about().error.norm();
  return model;
}

void HoleFiller::measure(Model<double>& model) {
  Approximation& about = model.about();
  if (about.error.record().valid_entries_only) return;
  about.error = measured_error(weighted_ ? *weighted_ : holed_, model,
                               about.error.over_valid_entries(valid_norm_), scale());
  about.publish_error();
}

double HoleFiller::scale() const { return scale_for<double>(valid_norm_); }

double HoleFiller::refill_held(bool has_momentum) {
  Device<double>& device = holed_.device();
  latest_.expand(device, Extents(holed_.order(), 0), held_);
  device.combine(has_momentum ? Combine::add : Combine::assign,
                 has_momentum ? -(1 + momentum) / momentum : 1, held_, guess_);
  std::swap(held_, guess_);
  ComparisonSum sum;
  holed_.sweep([&](const Box& box, const Tensor<double>& block) {
    sum.add(device.compare(block, guess_.block(box), scale()));
    device.combine(Combine::overlay, has_momentum ? -momentum : 1, block, held_.block(box));
  });
  const Comparison all = sum.value();
  return all.squared_norm > 0 ? std::sqrt(all.squared_distance / all.squared_norm) : 0;
}

}  // namespace pintuck::detail
