#include "pintuck/accuracy/project.hpp"

#include <algorithm>

#include "pintuck/kernels/multi_ttm.hpp"

namespace pintuck::detail {

template <class T>
Tensor<T> projected_core(Source<T>& source, const std::vector<Tensor<T>>& factors,
                         const Tensor<T>& room, double* squared_norm) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::project");
  Extents ranks = source.shape();
  for (int k = 0; k < source.order(); ++k) {
    if (!factors[k].absent()) ranks[k] = factors[k].columns();
  }
  Tensor<T> core = room.absent() ? device.allocate("pintuck::core", ranks, source.layout())
                                 : room.reshaped(ranks, source.layout());
  const PendingSums norm;
  bool written = false;
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    const bool alone = box.extents == source.shape();
    if (!std::exchange(written, true) && !alone) device.fill(core, 0);
    project_block(device, box, block, factors, core, !alone,
                  squared_norm != nullptr ? &norm : nullptr);
  });
  if (!written) device.fill(core, 0);
  if (squared_norm != nullptr) device.fence();
  const Region<T> reducing(device, "pintuck::reduce");
  if (squared_norm != nullptr)
    source.check_range(*squared_norm = source.peers().total(norm[0].value()));
  source.sum(core);
  return core;
}

template <class T>
Projection<T> project(Source<T>& source, const std::vector<Tensor<T>>& factors) {
  Projection<T> projection{};
  projection.core = projected_core(source, factors, {}, &projection.squared_norm);
  return projection;
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template Tensor<T> projected_core(Source<T>&, const std::vector<Tensor<T>>&, const Tensor<T>&, \
                                    double*);                                                    \
  template Projection<T> project(Source<T>&, const std::vector<Tensor<T>>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
