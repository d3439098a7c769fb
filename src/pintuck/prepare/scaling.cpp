#include "pintuck/prepare/scaling.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/source/mapped_source.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {

namespace {

/// A value for each slice, as a tensor of the box's shape.
Tensor<double> along_the_mode(Device<double>& device, const Box& box, int mode,
                              const std::vector<double>& values) {
  const Tensor<double> part = device.allocate("pintuck::scaling", {box.extents[mode]});
  device.upload(values.data() + box.offsets[mode], part);
  return part.along(mode, box.extents);
}

/// A slice that is constant or all holes has no scale of its own. With 1 as its scale, its fills
/// and errors would outweigh data that is much smaller.
void stand_in_for_zeros(Scaling& scaling, const std::vector<Statistics>& slices) {
  double smallest = HUGE_VAL;
  for (const double scale : scaling.scale)
    smallest = scale > 0 ? std::min(smallest, scale) : smallest;
  if (smallest == HUGE_VAL) smallest = 1;
  for (std::size_t i = 0; i < slices.size(); ++i) {
    if (scaling.scale[i] > 0) continue;
    // A constant's own rounding must stay small in these units.
    scaling.scale[i] = slices[i].valid == 0
                           ? smallest
                           : std::min(1.0, std::max(smallest, std::abs(scaling.shift[i])));
  }
}

}  // namespace

std::optional<Scaling> scaling_for(Source<double>& source, const Options& options) {
  if (!is_scaled(options)) return std::nullopt;
  const int mode = options.scale_mode;
  if (options.scales.empty())
    return Scaling::fitted(options.scaling, mode, survey(source, mode), 0);
  return Scaling::given(mode, options.scales);
}

std::function<void(const Box&, const Tensor<double>&)> counted_units(
    Device<double>& device, const std::optional<Scaling>& scaling, const Weights& roots) {
  return [&device, scaling, vectors = on_device(device, roots)](const Box& box,
                                                                const Tensor<double>& block) {
    if (scaling) scaling->apply(device, box, block);
    if (!vectors.empty()) device.weigh(block, parts_in(vectors, box), block);
  };
}

std::unique_ptr<Source<double>> scaled(Source<double>& source, const Scaling& scaling) {
  return std::make_unique<MappedSource<double>>(
      source, [&device = source.device(), scaling](const Box& box, const Tensor<double>& from,
                                                   const Tensor<double>& to) {
        device.copy(from, to);
        scaling.apply(device, box, to);
      });
}

Scaling Scaling::fitted(const std::string& kind, int mode, const std::vector<Statistics>& slices,
                        double least) {
  Scaling scaling{kind, mode, {}, {}};
  for (const Statistics& slice : slices) {
    double scale = std::max(-slice.low, slice.high);
    double shift = 0;
    if (kind == "minmax") {
      scale = slice.high - slice.low;
      shift = -slice.low;
    } else if (kind == "standard") {
      scale = slice.deviation;
      shift = -slice.mean;
    }
    if (slice.valid > 0 && std::isinf(scale))
      fail("the range of slice ", scaling.scale.size(), " overflows; scale by max");
    scaling.scale.push_back(slice.valid == 0 ? 0 : scale > least || least == 0 ? scale : 1);
    scaling.shift.push_back(slice.valid > 0 ? shift : 0);
  }
  stand_in_for_zeros(scaling, slices);
  return scaling;
}

double Scaling::amplification(const std::vector<Statistics>& slices) const {
  double data = 0;
  double compressed = 0;
  for (std::size_t i = 0; i < slices.size(); ++i) {
    const Statistics& slice = slices[i];
    const double weight = std::sqrt(static_cast<double>(slice.valid));
    const double deviation = slice.deviation / scale[i];
    compressed = std::hypot(
        compressed, weight * std::hypot(slice.mean / scale[i] + shift[i] / scale[i], deviation));
    data = std::hypot(data, weight * std::hypot(slice.mean / scale[i], deviation));
  }
  return compressed > 0 ? std::max(1.0, data / compressed) : 1;
}

void Scaling::apply(Device<double>& device, const Box& box, const Tensor<double>& block) const {
  if (box.size() == 0) return;
  device.combine(Combine::add, 1, along_the_mode(device, box, mode, shift), block);
  device.combine(Combine::divide, 1, along_the_mode(device, box, mode, scale), block);
}

void Scaling::undo(Device<double>& device, const Box& box, const Tensor<double>& block) const {
  device.combine(Combine::multiply, 1, along_the_mode(device, box, mode, scale), block);
  device.combine(Combine::add, -1, along_the_mode(device, box, mode, shift), block);
}

}  // namespace pintuck::detail
