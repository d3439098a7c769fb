#include "pintuck/tucker/truncate_core.hpp"

#include <algorithm>

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {
namespace {

/// Shrinks `core` from its far corner and returns the squared norm that went.
template <class T>
double drop_slices(Device<T>& device, Tensor<T>& core, const Extents& shape, const Modes& modes,
                   double allowed) {
  // A slice can have lost no more than all that was dropped since it was measured. This floor
  // spares most of the measurements.
  std::vector<double> floors(shape.size(), 0);
  double lost = 0;
  while (true) {
    int best = -1;
    double best_loss = 0;
    double best_price = std::numeric_limits<double>::infinity();
    for (const int k : modes) {
      const Index rank = core.extents[k];
      const Index slice_entries = core.size() / rank;
      const auto saved = static_cast<double>(slice_entries + shape[k]);
      if (rank == 1 || lost + floors[k] > allowed || floors[k] / saved >= best_price) continue;
      const double loss = floors[k] = device.squared_norm(core.slice(k, rank - 1, 1));
      if (lost + loss > allowed || loss / saved >= best_price) continue;
      best = k;
      best_loss = loss;
      best_price = loss / saved;
    }
    if (best < 0) return lost;
    core = core.slice(best, 0, core.extents[best] - 1);
    lost += best_loss;
    for (double& floor : floors) floor = std::max(0.0, floor - best_loss);
    floors[best] = 0;
  }
}

/// Cuts the factors down to the core `kept`. A mode that keeps its size in `shape` needs none, and
/// goes back to its own coordinates by the matrix that is returned for it.
template <class T>
std::vector<Tensor<T>> cut_factors(Device<T>& device, std::vector<Tensor<T>>& factors,
                                   const Extents& kept, const Extents& shape, const Modes& modes) {
  std::vector<Tensor<T>> back(shape.size());
  for (const int k : modes) {
    if (kept[k] == shape[k]) {
      back[k] = std::exchange(factors[k], {});
    } else if (kept[k] < factors[k].columns()) {
      factors[k] = device.clone("pintuck::basis", factors[k].slice(1, 0, kept[k]));
    }
  }
  return back;
}

template <class T>
Truncation<T> without_rotating(Device<T>& device, TuckerData<T> t, double budget) {
  Modes modes;
  for (int k = 0; k < count(t.shape); ++k) {
    if (!t.factors[k].absent()) modes.push_back(k);
  }
  Tensor<T> kept = t.core;
  const double lost = drop_slices(device, kept, t.shape, modes, budget * t.error.squared_norm());
  for (const int k : modes) {
    // A basis may be the leading part of a wider one, and a factor must own its storage.
    if (kept.extents[k] == t.factors[k].columns())
      t.factors[k] = device.clone("pintuck::basis", t.factors[k]);
  }
  t.core = multi_ttm(device, kept, cut_factors(device, t.factors, kept.extents, t.shape, modes));
  return {t, lost > 0 ? lost / t.error.squared_norm() : 0};
}

}  // namespace

template <class T>
Truncation<T> truncate_core(Device<T>& device, const TuckerData<T>& wide, double budget,
                            const Extents& caps, const Modes& frozen, bool in_order) {
  const Region<T> region(device, "pintuck::truncate_core");
  const int order = count(wide.shape);
  const Modes modes = complement(frozen, order);
  Extents most = wide.ranks();
  for (const int k : modes) most[k] = std::min(most[k], caps[k]);
  budget = std::max(budget, 0.0);
  if (in_order) return without_rotating(device, wide, budget);

  // The rotation already drops what is negligible, so that the search starts near its end.
  constexpr double negligible = 0.02;
  MemorySource<T> source(device, wide.core);
  TuckerData<T> inner = st_hosvd(source, choices_for(most, negligible * budget / order, frozen),
                                 Route::automatic, {}, true);
  double lost = 0;
  for (const int k : modes) {
    const std::vector<double>& values = inner.report.singular_values[k];
    for (Index i = count(values) - 1; i >= inner.ranks()[k]; --i) lost += values[i] * values[i];
  }
  Tensor<T> kept = inner.core;
  lost += drop_slices(device, kept, wide.shape, modes, budget * wide.error.squared_norm() - lost);

  const auto back = cut_factors(device, inner.factors, kept.extents, wide.shape, modes);
  // With no mode cut, the old core is exact and a rotated one is not.
  inner.core = kept.extents == wide.shape ? wide.core : multi_ttm(device, kept, back);
  return {compose(device, wide, inner), lost > 0 ? lost / wide.error.squared_norm() : 0};
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template Truncation<T> truncate_core(Device<T>&, const TuckerData<T>&, double, const Extents&, \
                                       const Modes&, bool);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
