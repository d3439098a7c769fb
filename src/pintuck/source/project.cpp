#include "pintuck/source/project.hpp"

#include <algorithm>

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/kernels/multi_ttm.hpp"

namespace pintuck::detail {

template <class T>
double project_block(Device<T>& device, const Box& box, const Tensor<T>& block,
                     const std::vector<Tensor<T>>& factors, const Tensor<T>& core,
                     bool accumulate) {
  std::vector<Tensor<T>> matrices(factors.size());
  Box target = box;
  for (int k = 0; k < count(factors); ++k) {
    if (factors[k].absent()) continue;
    matrices[k] = factors[k].slice(0, box.offsets[k], box.extents[k]).transposed();
    target.offsets[k] = 0;
    target.extents[k] = core.extents[k];
  }
  return multi_ttm(device, block, matrices, core.block(target), {accumulate, true});
}

template <class T>
Projection<T> project(Source<T>& source, const std::vector<Tensor<T>>& factors) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::project");
  Extents ranks = source.shape();
  for (int k = 0; k < source.order(); ++k) {
    if (!factors[k].absent()) ranks[k] = factors[k].columns();
  }
  const Tensor<T> core = device.allocate("pintuck::core", ranks, source.layout());
  CompensatedSum norm;
  bool written = false;
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    const bool alone = box.extents == source.shape();
    if (!std::exchange(written, true) && !alone) device.fill(core, 0);
    norm.add(project_block(device, box, block, factors, core, !alone));
  });
  if (!written) device.fill(core, 0);
  const Region<T> reducing(device, "pintuck::reduce");
  const double squared_norm = source.peers().total(norm.value());
  source.vet(squared_norm);
  source.sum(core);
  return {core, squared_norm};
}

template <class T>
Comparison compare(Source<T>& source, const Expander<T>& expand, Index stored) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::residual");
  // Every panel reads the whole approximation, so it has to be the larger of the two.
  const auto& traits = source.traits();
  const Index entries = std::max(traits.panel_entries, std::min(4 * stored, traits.spare_entries));
  CompensatedSum norm;
  CompensatedSum distance;
  Tensor<T> buffer;
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    for_each_part(box, block, {}, entries, [&](const Box& at, const Tensor<T>& part) {
      const Tensor<T> panel = device.reuse(buffer, "pintuck::panel", at.extents, part.layout());
      expand(at.offsets, panel);
      const Comparison sums = device.compare(part, panel);
      norm.add(sums.squared_norm);
      distance.add(sums.squared_distance);
    });
  });
  return {source.peers().total(norm.value()), source.peers().total(distance.value())};
}

#define PINTUCK_INSTANTIATE(T)                                                          \
  template Projection<T> project(Source<T>&, const std::vector<Tensor<T>>&);            \
  template double project_block(Device<T>&, const Box&, const Tensor<T>&,               \
                                const std::vector<Tensor<T>>&, const Tensor<T>&, bool); \
  template Comparison compare(Source<T>&, const Expander<T>&, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
