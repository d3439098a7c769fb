#include "pintuck/incremental/preparation.hpp"

#include <array>

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/source/masks.hpp"
#include "pintuck/source/spread.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

struct Holes {
  double mean = 0;  ///< of the valid entries, by their weights
  double valid_weight = 0;
  double weight = 0;
};

/// Collective. Throws unless the block has NaN just where the mask says.
Holes holes_in(Device<double>& device, Peers& peers, const Domain& domain, const Box& box,
               const Tensor<double>& block) {
  std::array<double, 3> sums{};
  if (box.size() > 0) {
    const Modes in_order = last_fastest(block.order());
    const Tensor<double> roots = device.allocate("pintuck::weights", box.extents, in_order);
    device.fill(roots, 1);
    if (!domain.roots.empty())
      device.weigh(roots, parts_in(on_device(device, domain.roots), box), roots);
    Staged<double> staged_roots(device, roots, Staged<double>::needed);
    Staged<double> staged(device, block, Staged<double>::needed);
    const double* root = staged_roots.data();
    const double* values = staged.data();
    const std::vector<std::uint8_t> missing = bytes_in(domain.mask, box);
    for_each_pair(box.extents, block.strides, roots.strides, [&](Index at, Index i) {
      const double x = values[at];
      if (missing[i] != 0 ? !std::isnan(x) : !std::isfinite(x)) {
        const Extents index = Box{unravel(i, box.extents), {}}.shifted_by(box.offsets).offsets;
        if (std::isinf(x)) throw NonFiniteValue(index);
        reject("the entry at index ", index_text(index), " is ", std::isnan(x) ? "" : "not ",
               "missing, unlike in the first step; a history has one mask for all steps");
      }
      const double weight = root[i] * root[i];
      if (missing[i] == 0) sums[0] += weight * x;
      sums[missing[i] == 0 ? 1 : 2] += weight;
    });
  }
  peers.sum(sums.data(), count(sums));
  return {sums[0] / sums[1], sums[1], sums[2]};
}

/// This rank's block of the step, dense.
std::pair<Box, Tensor<double>> own_copy_of(Source<double>& step) {
  const SharedTiling& tiling = step.traits().tiling;
  const Box box = tiling ? tiling->mine() : Box::whole(step.shape());
  Tensor<double> copy = allocate_box(step.device(), "pintuck::step", box.extents, step.layout());
  step.sweep([&](const Box& part, const Tensor<double>& block) {
    step.device().copy(block, copy.block(part.relative_to(box.offsets)));
  });
  return {box, std::move(copy)};
}

}  // namespace

Preparation Preparation::of(const Extents& shape, Options options, double epsilon) {
  if (Weights& weights = options.weights; weights.size() == shape.size() + 1) {
    if (!weights[0].empty()) reject("a history takes no weights for time");
    weights.erase(weights.begin());
  }
  options.per_step = false;
  check_request(shape, Ranks(1), options);
  Preparation preparation{complete_domain(shape, {options.weights}, epsilon), options.missing, {}};
  if (is_scaled(options))
    preparation.scaling = options.scales.empty()
                              ? Scaling{options.scaling, options.scale_mode, {}, {}}
                              : Scaling::given(options.scale_mode, options.scales);
  return preparation;
}

void Preparation::fit_to(Source<double>& first_step) {
  // A slice that starts constant may grow, and with a small scale it would then outweigh the
  // others.
  constexpr double least_scale = std::numeric_limits<double>::min();
  if (scaling && scaling->scale.empty())
    scaling = Scaling::fitted(scaling->kind, scaling->mode, survey(first_step, scaling->mode),
                              least_scale);
  if (!takes_holes) return;
  domain.mask = *mask_of(first_step);
  if (domain.mask.empty()) return;
  const auto [box, block] = own_copy_of(first_step);
  const Holes holes = holes_in(first_step.device(), first_step.peers(), domain, box, block);
  if (holes.valid_weight == 0) reject("the first step has no valid entry");
  // A mean is no larger than the root of the mean square.
  valid_share = std::sqrt(holes.valid_weight / (holes.valid_weight + holes.weight));
}

Preparation::Prepared Preparation::apply(Source<double>& step) const {
  Device<double>& device = step.device();
  const auto [box, block] = own_copy_of(step);
  if (scaling) scaling->apply(device, box, block);
  const Holes holes = takes_holes ? holes_in(device, step.peers(), domain, box, block) : Holes();
  if (box.size() > 0 && holes.weight > 0) {
    Tensor<double> mean = device.allocate("pintuck::fill", {1});
    device.fill(mean, holes.mean);
    mean.extents = box.extents;
    mean.strides.assign(box.extents.size(), 0);
    device.combine(Combine::fill_nan, 1, mean, block);
  }
  if (box.size() > 0 && !domain.roots.empty())
    device.weigh(block, parts_in(on_device(device, domain.roots), box), block);
  return {block, std::abs(holes.mean) * std::sqrt(holes.weight)};
}

Domain Preparation::domain_of_all_steps(int order_of_a_step) const {
  Domain all;
  for (int k = 0; k < order_of_a_step; ++k)
    set_weights(all, order_of_a_step + 1, k + 1, of_mode(domain.weights, k),
                of_mode(domain.roots, k));
  if (domain.mask.empty()) return all;
  Extents shape = domain.mask.shape();
  shape.insert(shape.begin(), 1);
  all.mask = Mask(shape, domain.mask.missing());
  return all;
}

std::optional<Scaling> Preparation::scaling_of_all_steps() const {
  std::optional<Scaling> all = scaling;
  if (all) ++all->mode;
  return all;
}

}  // namespace pintuck::detail
