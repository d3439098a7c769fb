#pragma once

// A decomposition with weights holds the tensor times their roots. This takes those out again.

#include "pintuck/htucker/model.hpp"

namespace pintuck::detail {

/// A copy of x with each slice along the mode divided by its own number; x itself if there are
/// none.
template <class T>
Tensor<T> divided_along(Device<T>& device, const Tensor<T>& x, int mode,
                        const std::vector<double>& divisors) {
  if (divisors.empty() || x.size() == 0) return x;
  HostMatrix column(x.extents[mode], 1);
  column.values = divisors;
  Tensor<T> copy = device.clone("pintuck::unweighted", x, x.order() > 2 ? x.layout() : Modes());
  device.combine(Combine::divide, 1,
                 device.to_device("pintuck::weights", column).along(mode, x.extents), copy);
  return copy;
}

/// Its arrays expand to the tensor's own entries, and are no longer orthonormal.
template <class T>
TuckerData<T> unweighted(Device<T>& device, TuckerData<T> t) {
  const Box box = t.spread_core().box();
  for (int k = 0; k < count(t.domain.roots); ++k) {
    const std::vector<double>& roots = t.domain.roots[k];
    if (!t.factors[k].absent()) {
      t.factors[k] = divided_along(device, t.factors[k], 0, roots);
    } else if (!roots.empty() && box.size() > 0) {
      const auto first = roots.begin() + box.offsets[k];
      t.core = divided_along(device, t.core, k, {first, first + box.extents[k]});
    }
  }
  t.domain.weights = t.domain.roots = {};
  return t;
}

template <class T>
HTuckerData<T> unweighted(Device<T>& device, HTuckerData<T> t) {
  for (int k = 0; k < count(t.domain.roots); ++k) {
    Tensor<T>& leaf = t.nodes[t.tree.leaf(k)];
    leaf = divided_along(device, leaf, 0, t.domain.roots[k]);
  }
  t.domain.weights = t.domain.roots = {};
  return t;
}

template <class T>
Model<T> unweighted(Device<T>& device, const Model<T>& model) {
  return std::visit([&](const auto& t) { return Model<T>{unweighted(device, t)}; }, model.data);
}

}  // namespace pintuck::detail
