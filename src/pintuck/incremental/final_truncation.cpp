#include "pintuck/incremental/final_truncation.hpp"

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/incremental/step_sizes.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck::detail {
namespace {

/// Norms, one for each step.
struct StepNorms {
  std::vector<double> beyond;  ///< of the result, outside the bases as they were at that step
  std::vector<double> lost;    ///< by the truncation; only with `per_step`
};

/// All norms here count in `unit_`, in which the core's is near 1.
class FinalTruncation {
 public:
  FinalTruncation(Device<double>& device, Peers& peers, const HistoryState& state, double tolerance)
      : device_(device),
        peers_(peers),
        s_(state),
        tolerance_(tolerance),
        unit_(1 / scale_for<double>(state.norm)) {
    wide_.shape = s_.shape;
    wide_.shape.insert(wide_.shape.begin(), s_.steps());
    const Extents ranks = s_.ranks(s_.slices());
    wide_.set_core(s_.closed == 0
                       ? s_.pieces[0].values
                       : stacked(device, s_.pieces, unit_, ranks, tiling_of_a_core(peers, ranks)));
    wide_.factors = s_.bases;
    const Tensor<double> in_time = device.to_device("pintuck::basis", s_.dense_time_factor());
    wide_.factors.insert(wide_.factors.begin(), in_time);
    // Many rotations leave it a little less than orthonormal.
    polish_if_long(device, wide_.factors[0]);
    const double polished =
        std::sqrt(device.compare(in_time, wide_.factors[0], 1).squared_distance);
    broadcast_tensors(device, peers, {wide_.factors.data()});
    wide_.start_anew(ErrorFigure::exact(norm(device, wide_)), count(ranks));
    // A step was projected, and perhaps expanded for its residual.
    const double widest = static_cast<double>(*std::max_element(ranks.begin(), ranks.end()));
    rounding_ = 2 * std::sqrt(widest) * rounding_distance<double>(s_.shape) +
                (s_.norm > 0 ? s_.rounding() / (s_.per_step ? 1 : s_.norm) : 0) +
                polished * (s_.per_step ? s_.norm : 1);
    peers.broadcast(rounding_);
  }

  TuckerData<double> run() {
    // The bound without any truncation, and a guess at what the cross term adds to it.
    const double in_space = s_.per_step ? *std::max_element(s_.losses.begin(), s_.losses.end())
                                        : relative(s_.lost_in_space / unit_);
    const double in_time = s_.per_step ? s_.lost_in_time : relative(s_.lost_in_time / unit_);
    const double least = std::hypot(in_space, in_time) + rounding_ + storage(wide_.ranks());
    const double room = tolerance_ * tolerance_ - least * least;
    const double usual_cross_term = s_.per_step ? 0.5 * room : 0.12 * in_space * tolerance_;
    constexpr double least_aim = 0.01;
    double aim = std::max(std::sqrt(std::max(room - usual_cross_term, 0.5 * std::max(room, 0.0))),
                          least_aim * tolerance_);
    constexpr int most_attempts = 8;
    TuckerData<double> result;
    double bound = 0;
    for (int attempt = 1;; ++attempt) {
      result = {};
      Tolerance target(aim, s_.max_ranks);
      target.best_effort = true;
      result = truncated(device_, wide_, target);
      const bool is_capped = !result.report.tolerance_met;
      peers_.broadcast(bound = s_.per_step ? bound_of_each_step(result) : bound_of_all(result));
      if (bound <= tolerance_ || room <= 0 || is_capped || attempt == most_attempts) break;
      aim *= std::pow(0.985 * std::sqrt(room / (bound * bound - least * least)), attempt);
      aim = std::max(aim, std::numeric_limits<double>::epsilon());
    }
    return finished(std::move(result), bound);
  }

 private:
  double relative(double norm) const { return s_.norm > 0 ? norm / (s_.norm / unit_) : 0; }
  double storage(const Extents& ranks) const {
    return s_.in_floats ? float32_storage_distance(ranks) : 0;
  }
  /// What a step has lost to the bases, with the rounding of the core, whose part inside them it
  /// may meet.
  double with_rounding(double square, double in_space) const {
    return std::sqrt(square + 2 * in_space * rounding_) + rounding_;
  }

  double bound_of_all(const TuckerData<double>& cut) const {
    const std::vector<double> beyond = norms_of_steps(cut).beyond;
    double cross_term = 0;
    for (Index t = 0; t < s_.steps(); ++t)
      cross_term += 2 * s_.losses[t] * relative(s_.norms[t] / unit_) * relative(beyond[t]);
    const double in_space = relative(s_.lost_in_space / unit_);
    const double later = std::hypot(relative(s_.lost_in_time / unit_),
                                    relative(cut.error.highest() * wide_.error.norm()));
    return with_rounding(in_space * in_space + later * later + cross_term, in_space) +
           storage(cut.ranks());
  }

  /// It also gives the steps their sizes back, over that of the largest.
  double bound_of_each_step(TuckerData<double>& cut) const {
    const StepNorms norms = norms_of_steps(cut);
    const double largest = largest_step();
    std::vector<double> sizes = s_.norms;
    for (double& size : sizes) size /= largest;
    constexpr double of_a_double = std::numeric_limits<double>::denorm_min();
    const double least = s_.in_floats ? std::numeric_limits<float>::denorm_min() : of_a_double;
    own_core(cut, 1);
    const std::vector<double> moved =
        restore_step_sizes(device_, cut, sizes,
                           s_.in_floats ? std::numeric_limits<float>::epsilon()
                                        : std::numeric_limits<double>::epsilon(),
                           least);
    const double entries = std::sqrt(static_cast<double>(product(cut.ranks())));
    const double in_the_rotation = rounding_distance<double>(wide_.ranks()) * s_.norm;
    double worst = 0;
    for (Index t = 0; t < s_.steps(); ++t) {
      if (s_.norms[t] == 0) continue;
      const double e = s_.losses[t];
      const double later = s_.lost_in_time + norms.lost[t] * unit_ + in_the_rotation;
      const double underflow = entries * (least / s_.norms[t] + of_a_double / sizes[t]);
      worst = std::max(worst,
                       with_rounding(e * e + later * later + 2 * e * norms.beyond[t] * unit_, e) +
                           moved[t] * unit_ + underflow);
    }
    return std::min(worst + storage(cut.ranks()), std::numeric_limits<double>::max());
  }

  double largest_step() const {
    return s_.norm > 0 ? *std::max_element(s_.norms.begin(), s_.norms.end()) : 1;
  }

  /// The cores of a few steps at a time are expanded, in the coordinates of the bases.
  StepNorms norms_of_steps(const TuckerData<double>& cut) const {
    const Region<double> region(device_, "pintuck::bound");
    std::vector<Tensor<double>> matrices = overlaps_of(device_, wide_, cut);
    matrices[0] = {};
    Spread<double> narrow = multi_ttm(device_, cut.spread_core(), matrices);
    if (wide_.tiling)
      narrow = stacked(device_, {{narrow}}, 1, narrow.shape(),
                       std::make_shared<Tiling>(wide_.tiling->spanning(0, narrow.shape()[0])));
    const Index steps = s_.steps();
    const PendingSums beyond(steps);
    const PendingSums lost(steps);
    const Index at_once = std::clamp<Index>(wide_.ranks()[0] / 4, 8, 64);
    Tensor<double> buffer;
    for (Index first = 0; first < steps && narrow.local.size() > 0; first += at_once) {
      if (!s_.per_step && box_at(first).extents == box_at(steps - 1).extents) break;
      Extents extents = narrow.local.extents;
      extents[0] = std::min(at_once, steps - first);
      const Tensor<double> panel =
          device_.reuse(buffer, "pintuck::panel", extents, last_fastest(count(extents)));
      const auto expand = [&](const Tensor<double>& core, const Tensor<double>& factor) {
        if (factor.absent()) return device_.copy(core.slice(0, first, extents[0]), panel);
        std::vector<Tensor<double>> rows(extents.size());
        rows[0] = factor.slice(0, first, extents[0]);
        start_multi_ttm(device_, core, rows, panel, false, nullptr);
      };
      Tensor<double> before;
      if (s_.per_step) {
        expand(wide_.core, wide_.factors[0]);
        before = device_.clone("pintuck::panel", panel, panel.layout());
      }
      expand(narrow.local, cut.factors[0]);
      if (s_.per_step) {
        device_.combine(Combine::add, -1, panel, before);
        device_.add_squared_norms(before.slice(0, 0, 1), extents[0], before.strides[0],
                                  lost.from(first));
      }
      const Box mine = narrow.box();
      for (Index i = 0; i < extents[0]; ++i) {
        if (!overlap(box_at(first + i), mine)) continue;
        Box known = intersect(box_at(first + i), mine).relative_to(mine.offsets);
        known.offsets[0] = i;
        device_.fill(panel.block(known), 0);
      }
      device_.add_squared_norms(panel.slice(0, 0, 1), extents[0], panel.strides[0],
                                beyond.from(first));
    }
    device_.fence();
    return {roots_of(beyond), roots_of(lost)};
  }

  /// The part of a slice of the core that the bases spanned at this step.
  Box box_at(Index step) const {
    const auto first = s_.ranks_at_step.begin() + step * count(s_.shape);
    Extents ranks{1};
    ranks.insert(ranks.end(), first, first + count(s_.shape));
    return Box::whole(ranks);
  }

  std::vector<double> roots_of(const PendingSums& mine) const {
    std::vector<double> all(s_.steps());
    for (Index t = 0; t < s_.steps(); ++t) all[t] = mine[t].value();
    peers_.sum(all.data(), s_.steps());
    for (double& square : all) square = std::sqrt(square);
    return all;
  }

  /// A truncation that cuts nothing keeps the state's own core.
  void own_core(TuckerData<double>& t, double factor) const {
    const Tensor<double> old = t.core;
    t.core = allocate_box(device_, "pintuck::core", old.extents, old.layout());
    if (old.size() > 0) device_.combine(Combine::assign, factor, old, t.core);
  }

  TuckerData<double> finished(TuckerData<double> t, double bound) const {
    double whole_norm = 0;
    for (const double norm : s_.norms) whole_norm = std::hypot(whole_norm, norm);
    s_.in_floats ? check_representable<float>(whole_norm, product(t.shape))
                 : check_representable<double>(whole_norm, product(t.shape));
    own_core(t, s_.per_step ? unit_ * largest_step() : unit_);
    for (Tensor<double>& factor : t.factors) {
      if (!factor.absent()) factor = device_.clone("pintuck::basis", factor);
    }
    for (std::vector<double>& values : t.report.singular_values) {
      if (s_.per_step) values.clear();
      for (double& value : values) value *= unit_;
    }
    t.error = ErrorFigure::of_step(whole_norm, 0, whole_norm > 0 ? bound : 0, false);
    t.publish_error();
    t.report.tolerance_met = t.error.within(tolerance_);
    return t;
  }

  Device<double>& device_;
  Peers& peers_;
  const HistoryState& s_;
  double tolerance_;
  double unit_;
  TuckerData<double> wide_;
  double rounding_ = 0;  ///< relative, as the tolerance is
};

}  // namespace

TuckerData<double> final_truncation(Device<double>& device, Peers& peers, const HistoryState& state,
                                    double tolerance) {
  return FinalTruncation(device, peers, state, tolerance).run();
}

}  // namespace pintuck::detail
