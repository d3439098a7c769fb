#include "pintuck/algebra/lazy_tucker.hpp"

namespace pintuck::detail {
namespace {

template <class Data>
ErrorFigure figure_of_parts(const std::vector<Data>& parts, double norm, double rounding) {
  ErrorFigure all = ErrorFigure::exact(norm);
  for (const Data& part : parts) all = all.beside(part.error, rounding + rounding_of(part));
  return all;
}

}  // namespace

template <class T>
TuckerData<T> concatenated(Device<T>& device, const std::vector<TuckerData<T>>& parts, int mode,
                           const std::optional<Target>& target) {
  const Region<T> region(device, "pintuck::concatenate");
  LazyTucker<T> all;
  all.outer.shape = joined_shape(parts, mode);
  std::vector<Term<T>> terms;
  Extents starts{0};
  for (const TuckerData<T>& part : parts) {
    terms.push_back({part});
    starts.push_back(starts.back() + part.ranks()[mode]);
  }
  for (int k = 0; k < count(all.outer.shape); ++k) {
    if (k != mode) {
      all.span_all(device, terms, k);
      continue;
    }
    all.ranks.push_back(starts.back());
    Tensor<T>& factor = all.outer.factors.emplace_back();
    if (starts.back() < all.outer.shape[k])
      factor = device.zeros("pintuck::basis", {all.outer.shape[k], starts.back()});
    Index row = 0;
    for (int i = 0; i < count(parts); row += parts[i++].shape[k]) {
      if (factor.absent()) {
        terms[i].matrices[k] = parts[i].factors[k];
      } else {
        const Tensor<T> own = explicit_factor(device, parts[i], k);
        device.copy(own, factor.block({{row, starts[i]}, own.extents}));
      }
    }
  }
  all.core = [&](const Extents& offsets, const Tensor<T>& out) {
    for (int i = 0; i < count(terms); ++i) {
      const Index first = std::max(offsets[mode], starts[i]);
      const Index end = std::min(offsets[mode] + out.extents[mode], starts[i + 1]);
      if (first >= end) continue;
      Extents inside = offsets;
      inside[mode] = first - starts[i];
      terms[i].write(device, inside, out.slice(mode, first - offsets[mode], end - first), false);
    }
  };
  return all.made(device, target, [&](double norm) {
    return figure_of_parts(parts, norm, rounding_distance<T>(all.ranks));
  });
}

template <class T>
HTuckerData<T> concatenated(Device<T>& device, const std::vector<HTuckerData<T>>& parts, int mode,
                            const std::optional<Target>& target) {
  const Region<T> region(device, "pintuck::concatenate");
  const Extents shape = joined_shape(parts, mode);
  std::optional<HTuckerData<T>> all;
  Index row = 0;
  double rounding = 0;
  for (HTuckerData<T> padded : parts) {
    Tensor<T>& leaf = padded.nodes[padded.tree.leaf(mode)];
    const Tensor<T> longer = device.zeros("pintuck::basis", {shape[mode], leaf.columns()});
    device.copy(leaf, longer.slice(0, row, leaf.rows()));
    row += leaf.rows();
    leaf = longer;
    padded.shape = shape;
    if (all) check_alike(*all, padded);
    all = all ? unchecked_sum(device, *all, padded, 1) : padded;
    rounding += rounding_distance<T>(all->contraction_lengths());
  }
  all->start_anew(figure_of_parts(parts, checked_norm(device, *all), rounding), spectra_of(*all));
  return target ? truncated(device, *all, *target) : *all;
}

#define PINTUCK_INSTANTIATE(Data, T)                                          \
  template Data<T> concatenated(Device<T>&, const std::vector<Data<T>>&, int, \
                                const std::optional<Target>&);
PINTUCK_FOR_EACH_FORMAT(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
