#include "pintuck/prepare/decompose_model.hpp"

#include "pintuck/accuracy/weighed.hpp"
#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/prepare/data_units.hpp"
#include "pintuck/prepare/with_holes.hpp"
#include "pintuck/source/masks.hpp"

namespace pintuck::detail {
namespace {

/// Fibers are sampled from a copy at next to no cost, and from a mapped source only by a pass.
std::unique_ptr<Source<double>> scaled_for_sampling(Source<double>& data, const Scaling& scaling) {
  std::unique_ptr<Source<double>> mapped = scaled(data, scaling);
  if (data.peers().size() > 1 || !data.has_room_for(data.size())) return mapped;
  return std::make_unique<MemorySource<double>>(data.device(),
                                                mapped->fetch(Box::whole(data.shape()), 0));
}

/// The error of the very numbers that the user gets. They are expanded in T, whose rounding can be
/// most of the error where the data lies far from zero.
template <class T>
ErrorFigure measured_in_scaled_units(Source<double>& data, Device<T>& device,
                                     const InDataUnits<T>& made,
                                     const std::optional<Scaling>& scaling) {
  Device<double>& wide = data.device();
  const Model<T> plain = unweighted(device, made.model);
  const SharedTiling& tiling = data.traits().tiling;
  const Expander<T> expand =
      plain.expander(device, tiling ? tiling->mine() : Box::whole(data.shape()));
  Tensor<T> buffer;
  const auto widened = [&](const Extents& offsets, const Tensor<double>& out) {
    if constexpr (std::is_same_v<T, double>) {
      expand(offsets, out);
    } else {
      const Tensor<T> panel = device.reuse(buffer, "pintuck::panel", out.extents, out.layout());
      expand(offsets, panel);
      wide.convert(panel, out);
    }
  };
  ResidualPass<double> pass{widened, plain.stored_numbers()};
  pass.other_units = counted_units(wide, scaling, made.model.about().domain.roots);
  const Comparison sums = pass.run(data).in_other_units;
  return made.counted.measured(sums.squared_distance, sums.squared_norm,
                               2 * std::numeric_limits<T>::epsilon());
}

}  // namespace

void check_model_request(const Extents& shape, const Target& target, const Options& options,
                         const std::optional<Tree>& tree) {
  if (options.method == Method::cross) return check_cross_request(shape, target, options, tree);
  tree ? check_htucker_request(shape, target, *tree, options)
       : check_tucker_request(shape, target, options);
}

template <class T>
Model<T> decompose_doubles(Source<double>& source, Device<T>& device, const Target& target,
                           const Options& options, const std::optional<Tree>& tree) {
  check_model_request(source.shape(), target, options, tree);
  if (options.method == Method::cross)
    return carried_over(source.device(), device, decompose_by_cross(source, target, options, tree));
  const std::optional<Scaling> scaling = scaling_for(source, options);
  const auto in_scaled_units = scaling ? scaled_for_sampling(source, *scaling) : nullptr;
  Source<double>& data = scaling ? *in_scaled_units : source;
  const double tolerance = target.tolerance.value_or(HUGE_VAL);
  Target aim = target;
  aim.best_effort = true;
  std::optional<Mask> mask;
  for (int tries = tree ? 3 : 4;; --tries) {
    Index missing = 0;
    Model<double> model = options.missing
                              ? decompose_valid_entries(data, aim, options, tree, missing)
                              : decompose_complete(data, aim, options, tree);
    if (missing > 0 && !mask) mask = mask_of(source);
    model.about().domain.mask = mask.value_or(Mask());
    const ErrorFigure unrounded = model.about().error;
    InDataUnits<T> made = in_data_units(source.device(), device, std::move(model), scaling);
    if ((unrounded.within(tolerance) && !made.counted.within(tolerance)) ||
        (made.counted.is_bound() && !unrounded.is_bound()))
      made.counted = measured_in_scaled_units(source, device, made, scaling);
    if (unrounded.within(tolerance) && !made.counted.within(tolerance) && tries > 1) {
      const double corrected =
          made.counted.corrected_aim(std::max(unrounded.highest(), *aim.tolerance / 2), tolerance);
      // At this aim a Tucker holds the data as it is, and its expansion rounds nothing.
      constexpr double tightest = std::numeric_limits<double>::epsilon();
      aim.tolerance = corrected > tightest && (tree || tries > 2) ? corrected : tightest;
      continue;
    }
    Approximation judged{{}, made.counted, {}};
    check_tolerance(judged, target, made.model.ranks(), std::numeric_limits<T>::epsilon());
    Report& report = made.model.about().report;
    report.tolerance_met = judged.report.tolerance_met;
    report.passes = source.passes() + (scaling && data.is_in_memory() ? data.passes() : 0);
    source.device().fence();
    return std::move(made).stated();
  }
}

template <class T>
Model<T> decompose_model(const Devices& devices, Source<T>& source, const Target& target,
                         const Options& options, const std::optional<Tree>& tree) {
  source.show_progress(options.progress);
  if (!options.missing && !is_scaled(options))
    return decompose_complete(source, target, options, tree);
  if constexpr (std::is_same_v<T, double>) {
    return decompose_doubles(source, source.device(), target, options, tree);
  } else {
    const DeviceHandle<double> wide = devices.for_double({});
    // Each panel adds to the whole core.
    constexpr Index most_panels = 16;
    const Index own = source.size() / source.peers().size();
    WidenedSource doubles(*wide, source,
                          std::clamp(own / most_panels, source.traits().panel_entries,
                                     most_panels * source.traits().panel_entries));
    return decompose_doubles(doubles, source.device(), target, options, tree);
  }
}

#define PINTUCK_INSTANTIATE(T)                                                                    \
  template Model<T> decompose_model(const Devices&, Source<T>&, const Target&, const Options&,    \
                                    const std::optional<Tree>&);                                  \
  template Model<T> decompose_doubles(Source<double>&, Device<T>&, const Target&, const Options&, \
                                      const std::optional<Tree>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
