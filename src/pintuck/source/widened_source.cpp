#include "pintuck/source/widened_source.hpp"

#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/coding/kernel.hpp"

namespace pintuck::detail {

Tensor<double> widened(Device<double>& device, const Tensor<float>& x, const Tensor<double>& into) {
  if (x.absent()) return {};
  Tensor<double> wide =
      into.absent() ? device.allocate("pintuck::widened", x.extents, x.layout()) : into;
  device.run(
      {coding::Convert<float, double>{RawAccess::address(x), RawAccess::address(wide), x.size()}});
  return wide;
}

WidenedSource::WidenedSource(Device<double>& device, Device<float>& float_device,
                             const Tensor<float>& tensor, Index panel_entries)
    : Source(device, {tensor.extents, tensor.layout(), panel_entries,
                      device.memory_limit() / Index{4 * sizeof(double)}, false, true}),
      floats_(float_device, tensor) {}

std::vector<Tensor<double>> WidenedSource::gather(const std::vector<Fibers>& requests) {
  std::vector<Tensor<double>> matrices;
  for (const Tensor<float>& matrix : floats_.gather(requests))
    matrices.push_back(widened(device(), matrix));
  return matrices;
}

void WidenedSource::visit_blocks(const Box& region, const Modes& whole, const Visitor& visit) {
  Tensor<float> packed;
  Tensor<double> buffer;
  for_each_part(region, floats_.tensor().block(region), whole, traits().panel_entries,
                [&](const Box& box, Tensor<float> part) {
                  if (!part.dense(layout())) {
                    const Tensor<float> dense =
                        floats_.device().reuse(packed, "pintuck::panel", box.extents, layout());
                    floats_.device().copy(std::exchange(part, dense), dense);
                  }
                  visit(box,
                        widened(device(), part,
                                device().reuse(buffer, "pintuck::panel", box.extents, layout())));
                });
}

}  // namespace pintuck::detail
