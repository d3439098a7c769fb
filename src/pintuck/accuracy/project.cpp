#include "pintuck/accuracy/project.hpp"

#include <algorithm>

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/kernels/multi_ttm.hpp"

namespace pintuck::detail {

template <class T>
Projection<T> project(Source<T>& source, const std::vector<Tensor<T>>& factors,
                      const Tensor<T>& room) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::project");
  Extents ranks = source.shape();
  for (int k = 0; k < source.order(); ++k) {
    if (!factors[k].absent()) ranks[k] = factors[k].columns();
  }
  const Tensor<T> core = room.absent() ? device.allocate("pintuck::core", ranks, source.layout())
                                       : room.reshaped(ranks, source.layout());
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
  source.check_range(squared_norm);
  source.sum(core);
  return {core, squared_norm};
}

#define PINTUCK_INSTANTIATE(T) \
  template Projection<T> project(Source<T>&, const std::vector<Tensor<T>>&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
