#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/source/spread_source.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

/// Higher-order orthogonal iteration: each factor in turn becomes the best one for the others.
template <class T>
TuckerData<T> hooi(Source<T>& source, TuckerData<T> result, int sweeps) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::hooi");
  for (int step = 0; step < sweeps * source.order(); ++step) {
    const int k = step % source.order();
    if (result.factors[k].absent()) continue;
    const Index rank = std::exchange(result.factors[k], {}).columns();
    const Projection<T> others = project(source, result.factors);
    result.factors[k] =
        exact_basis(SpreadSource<T>(device, others.core).get(), {k}, {rank, {}}, Route::automatic)
            .vectors;
    source.broadcast(result.factors[k]);
    result.set_core(ttm(device, others.core, k, result.factors[k].transposed()));
    result.set_error(device, others.squared_norm);
  }
  source.peers().broadcast(result.error);
  return result;
}

#define PINTUCK_INSTANTIATE(T) template TuckerData<T> hooi(Source<T>&, TuckerData<T>, int);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
