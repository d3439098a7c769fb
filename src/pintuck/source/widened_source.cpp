#include "pintuck/source/widened_source.hpp"

namespace pintuck::detail {

WidenedSource::WidenedSource(Device<double>& device, Source<float>& floats, Index panel_entries)
    : Source(device,
             {floats.shape(), floats.layout(), panel_entries, floats.traits().spare_entries / 2,
              floats.traits().gather_is_a_pass, true, floats.traits().tiling},
             &floats.peers()),
      floats_(floats) {}

WidenedSource::WidenedSource(Device<double>& device, Device<float>& float_device,
                             const Tensor<float>& tensor, Index panel_entries)
    : Source(device, {tensor.extents, tensor.layout(), panel_entries,
                      device.memory_limit() / Index{4 * sizeof(double)}, false, true}),
      own_(std::in_place, float_device, tensor),
      floats_(*own_) {}

std::vector<Tensor<double>> WidenedSource::gather(const std::vector<Fibers>& requests) {
  std::vector<Tensor<double>> matrices;
  for (const Tensor<float>& matrix : floats_.gather(requests))
    matrices.push_back(converted(device(), "pintuck::widened", matrix));
  return matrices;
}

void WidenedSource::visit_blocks(const Box& region, const Modes& whole, const Visitor& visit) {
  Device<float>& narrow = floats_.device();
  Tensor<float> packed;
  Tensor<double> buffer;
  const auto widen = [&](const Box& box, Tensor<float> part) {
    if (!narrow.traits().team_kernels && !part.dense(layout())) {
      const Tensor<float> dense = narrow.reuse(packed, "pintuck::panel", box.extents, layout());
      narrow.copy(std::exchange(part, dense), dense);
    }
    const Tensor<double> panel = device().reuse(buffer, "pintuck::panel", box.extents, layout());
    device().convert(part, panel);
    visit(box, panel);
  };
  floats_.sweep(region, whole, [&](const Box& box, const Tensor<float>& block) {
    for_each_part(box, block, whole, traits().panel_entries, widen);
  });
}

std::unique_ptr<Source<double>> in_double(Source<float>& floats) {
  // Each panel adds to the whole core.
  constexpr Index most_panels = 16;
  Device<double>& device = floats.device().in_double();
  const Index panel =
      std::max<Index>(std::min(std::max(floats.traits().panel_entries, floats.size() / most_panels),
                               floats.traits().spare_entries / 4),
                      1);
  const auto* in_memory = dynamic_cast<MemorySource<float>*>(&floats);
  if (in_memory == nullptr || floats.size() > panel)
    return std::make_unique<WidenedSource>(device, floats, panel);
  return std::make_unique<MemorySource<double>>(
      device, converted(device, "pintuck::widened", in_memory->tensor()));
}

}  // namespace pintuck::detail
