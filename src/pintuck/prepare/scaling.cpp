#include "pintuck/prepare/scaling.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/core/options.hpp"

namespace pintuck::detail {

namespace {

/// A value for each slice, as a tensor of the box's shape.
Tensor<double> along_the_mode(Device<double>& device, const Box& box, int mode,
                              const std::vector<double>& values) {
  const Tensor<double> part = device.allocate("pintuck::scaling", {box.extents[mode]});
  device.upload(values.data() + box.offsets[mode], part);
  Tensor<double> spread{part.data, box.extents, Extents(box.extents.size(), 0), part.owner};
  spread.strides[mode] = 1;
  return spread;
}

}  // namespace

void check_scaling(const std::string& kind, int mode, int order) {
  if (!kind.empty() && kind != "max" && kind != "minmax" && kind != "standard")
    reject("the scaling must be max, minmax or standard, got '", kind, "'");
  check_modes({mode}, order, "the scaling");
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
      fail("the range of slice ", scaling.scale.size(), " overflows; use --scale max");
    scaling.scale.push_back(slice.valid > 0 && scale > least ? scale : 1);
    scaling.shift.push_back(slice.valid > 0 ? shift : 0);
  }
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
