#include "pintuck/prepare/fill_holes.hpp"

#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/guard.hpp"
#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/source/mapped_source.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

class HoleFiller {
 public:
  HoleFiller(Source<double>& holed, const Statistics& valid, const Weights& weights,
             const Decomposer& decompose)
      : holed_(holed),
        decompose_(decompose),
        mean_(valid.mean),
        valid_norm_(valid.norm()),
        filled_norm_(
            std::hypot(valid.norm(),
                       std::sqrt(static_cast<double>(holed.size() - valid.valid)) * valid.mean)) {
    const Domain domain =
        complete_domain(holed.shape(), {weights}, std::numeric_limits<double>::epsilon());
    if (!domain.roots.empty() && valid_norm_ > 0) {
      const double norm = survey(weighted_.emplace(holed, domain.roots), -1)[0].norm();
      filled_norm_ *= norm / std::exchange(valid_norm_, norm);
    }
    // Three arrays of the data's size spare every pass two reconstructions.
    if (holed.peers().size() > 1 || 3 * holed.size() > holed.traits().spare_entries) return;
    for (Tensor<double>* x : {&held_, &guess_, &earlier_guess_})
      *x = holed.device().allocate("pintuck::fill", holed.shape(), holed.layout());
    holed.device().fill(guess_, mean_);
    fill_held(1, guess_);
  }

  const Model<double>& latest() const { return *latest_; }

  /// Decomposes the data with the present fill. The next fill goes beyond the result, in the
  /// direction of the last step, which about halves the number of rounds.
  void advance(const Target& target, const Options& options) {
    Model<double> next = unweighted(holed_.device(), attempt(target, options));
    previous_ = std::exchange(latest_, std::move(next));
    if (held_.absent()) return;
    Device<double>& device = holed_.device();
    std::swap(guess_, earlier_guess_);
    latest_->expand(device, Extents(holed_.order(), 0), guess_);
    if (previous_) device.combine(Combine::add, -(1 + momentum) / momentum, guess_, earlier_guess_);
    fill_held(previous_ ? -momentum : 1, previous_ ? earlier_guess_ : guess_);
  }

  /// A tolerance counts from the valid entries, and the filled tensor is larger than they are.
  Model<double> attempt(Target target, const Options& options) {
    if (target.tolerance && valid_norm_ > 0)
      *target.tolerance *= std::min(1.0, valid_norm_ / filled_norm_);
    target.best_effort = true;
    Device<double>& device = holed_.device();
    Tensor<double> buffer;
    MappedSource<double> filled(holed_, [&](const Box& box, const Tensor<double>& from,
                                            const Tensor<double>& to) {
      const Tensor<double> guess = device.reuse(buffer, "pintuck::fill", box.extents, to.layout());
      if (!latest_) device.fill(guess, mean_);
      if (latest_) latest_->expand(device, box.offsets, guess);
      if (previous_) {
        previous_->expand(device, box.offsets, to);
        device.combine(Combine::assign, 1 + momentum, guess, guess);
        device.combine(Combine::add, -momentum, to, guess);
      }
      device.copy(from, to);
      device.combine(Combine::fill_nan, 1, guess, to);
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

  /// Sets the model's figure to its error over the valid entries.
  void measure(Model<double>& model) {
    Approximation& about = model.about();
    about.error =
        measured_error(weighted_ ? *weighted_ : holed_, model,
                       about.error.over_valid_entries(valid_norm_), scale_for<double>(valid_norm_));
    about.publish_error();
  }

 private:
  /// More overshoots, and less converges slowly.
  static constexpr double momentum = 0.6;

  void fill_held(double gain, const Tensor<double>& guess) {
    holed_.sweep([&](const Box& box, const Tensor<double>& block) {
      holed_.device().copy(block, held_.block(box));
    });
    holed_.device().combine(Combine::fill_nan, gain, guess, held_);
  }

  Source<double>& holed_;
  std::optional<WeightedSource<double>> weighted_;
  const Decomposer& decompose_;
  double mean_;
  double valid_norm_;
  double filled_norm_;
  std::optional<Model<double>> latest_;
  std::optional<Model<double>> previous_;
  Tensor<double> held_;  ///< the filled data, if memory allows
  Tensor<double> guess_;
  Tensor<double> earlier_guess_;
};

/// Looser targets that lead up to `target`. Starting at the target itself would learn the edges of
/// the holes as if they were data.
std::vector<Target> ladder(const Target& target, const Statistics& valid, int most_rungs) {
  // The first rung keeps little more than the mean, and each further one is 1.6 times tighter.
  constexpr double first_error_over_spread = 0.7;
  constexpr double rungs_per_halving = 1.5;
  const auto spread = valid.deviation / valid.rms();
  const double span =
      target.tolerance
          ? first_error_over_spread * spread / *target.tolerance
          : static_cast<double>(*std::max_element(target.ranks.begin(), target.ranks.end()));
  const int rungs =
      span > 1
          ? std::min(most_rungs, static_cast<int>(std::ceil(std::log2(span) * rungs_per_halving)))
          : 0;
  std::vector<Target> targets;
  for (int rung = rungs; rung >= 0; --rung) {
    const double looser = rung > 0 ? std::pow(span, static_cast<double>(rung) / rungs) : 1;
    Target& step = targets.emplace_back(target);
    if (step.tolerance) {
      *step.tolerance *= looser;
    } else {
      for (Index& rank : step.ranks)
        rank = static_cast<Index>(std::ceil(static_cast<double>(rank) / looser - 1e-9));
    }
  }
  return targets;
}

}  // namespace

Model<double> decompose_with_holes(Source<double>& holed, const Statistics& valid,
                                   const Target& target, const Options& options,
                                   const Decomposer& decompose) {
  // Each round reads the data about twice, so large data gets few.
  constexpr Index affordable_entries = Index{1} << 29;
  // Beyond 40 rounds the stored numbers fall by under a tenth, which pays only where rounds are
  // quick.
  const Index useful_rounds = holed.size() <= Index{1} << 20 ? 100 : 40;
  const int most_rounds =
      static_cast<int>(std::clamp<Index>(affordable_entries / holed.size(), 6, useful_rounds));

  HoleFiller filler(holed, valid, options.weights, decompose);
  if (valid.valid == 0) {
    Model<double> model = filler.attempt(target, options);
    filler.measure(model);
    return model;
  }
  Options quick = options;
  quick.method = Method::automatic;
  quick.hooi_sweeps = 0;
  const std::vector<Target> targets = ladder(target, valid, most_rounds / 2);
  int rounds_left = most_rounds;
  for (int rung = 0; rung < count(targets); ++rung) {
    // A rung is left once it stops paying: in stored numbers for a tolerance, in error for ranks.
    constexpr double least_gain = 0.01;
    constexpr int most_idle_rounds = 3;
    const int rungs_left = count(targets) - rung;
    double best = HUGE_VAL;
    int idle = 0;
    for (int round = std::max(1, rounds_left / (rungs_left > 1 ? rungs_left + 1 : 1));
         round > 0 && idle < most_idle_rounds; --round, --rounds_left) {
      filler.advance(targets[rung], quick);
      const Model<double>& model = filler.latest();
      const double cost = target.tolerance ? static_cast<double>(model.stored_numbers())
                                           : model.about().report.relative_error;
      idle = cost < (1 - least_gain) * best ? 0 : idle + 1;
      best = std::min(best, cost);
    }
  }
  Target aim = target;
  for (int tries = 3;; --tries) {
    Model<double> model = filler.attempt(aim, options);
    filler.measure(model);
    if (!target.tolerance || model.about().error.within(*target.tolerance) || tries == 1)
      return model;
    aim.tolerance = model.about().error.corrected_aim(*aim.tolerance, *target.tolerance);
  }
}

}  // namespace pintuck::detail
