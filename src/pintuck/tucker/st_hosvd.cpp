#include <algorithm>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/source/reduced_source.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {
namespace {

/// A step costs some flops for each entry and leaves a fraction of the entries. Swapping two
/// neighbours shows that the smaller cost / (1 - fraction) goes first.
Modes cheapest_mode_order(const Extents& shape, const Choices& choices) {
  const auto key = [&](int k) {
    const auto n = static_cast<double>(shape[k]);
    const auto most = static_cast<double>(choices[k].most);
    const double kept = std::min(most / n, choices[k].loss_fraction ? 0.5 : 0.999);
    // In flops: what reading an entry costs, and writing one to fresh memory.
    constexpr double read = 40;
    constexpr double write = 150;
    const double short_side = std::min(n, static_cast<double>(product(shape)) / n);
    return (short_side + 2 * kept * short_side + read + write * kept) / (1 - kept);
  };
  Modes order = all_modes(count(shape));
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return key(a) < key(b); });
  return order;
}

}  // namespace

template <class T>
TuckerData<T> st_hosvd(Source<T>& source, const Choices& choices, Route route, Modes order) {
  if (order.empty()) order = cheapest_mode_order(source.shape(), choices);
  TuckerData<T> result;
  result.shape = source.shape();
  result.factors.resize(source.order());
  result.report.singular_values.resize(source.order());
  Reduction<T> reduction(source);
  std::optional<double> squared_norm;
  double lost = 0;
  for (const int k : order) {
    RankChoice choice = choices[k];
    if (keeps_whole(choice, source.shape()[k])) continue;
    if (choice.loss_fraction && lost > 0 && lost < *squared_norm) {
      *choice.loss_fraction *= *squared_norm / (*squared_norm - lost);
    }
    const ExactBasis<T> basis = exact_basis(reduction.current(), {k}, choice, route);
    if (!squared_norm) squared_norm = basis.squared_norm;
    result.report.singular_values[k] = basis.spectrum.singular_values();
    if (basis.vectors.columns() == basis.vectors.rows()) continue;
    lost += basis.lost();
    result.factors[k] = basis.vectors;
    reduction.reduce({k}, basis.vectors);
  }
  if (!squared_norm) return project_on(source, std::vector<Basis<T>>(source.order()));
  result.set_core(reduction.result());
  result.set_error(source.device(), *squared_norm);
  broadcast(source, result);
  return result;
}

template <class T>
TuckerData<T> truncate_to(Source<T>& source, TuckerData<T> wide, const Extents& ranks) {
  if (wide.ranks() == ranks) return wide;
  Device<T>& device = source.device();
  const TuckerData<T> inner = st_hosvd(SpreadSource<T>(device, wide.spread_core()).get(),
                                       choices_for(ranks), Route::automatic);
  TuckerData<T> result = compose(device, std::move(wide), inner);
  result.set_error(device, result.error.squared_norm());
  broadcast(source, result);
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                               \
  template TuckerData<T> st_hosvd(Source<T>&, const Choices&, Route, Modes); \
  template TuckerData<T> truncate_to(Source<T>&, TuckerData<T>, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
