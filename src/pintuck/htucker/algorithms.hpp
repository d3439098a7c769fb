#pragma once

// The H-Tucker algorithms. Lists of ranks are by node, the root included.

#include "pintuck/htucker/data.hpp"
#include "pintuck/source/source.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// Root to leaves: every node's basis from the tensor's own unfolding. With a share, each node may
/// lose that much of the squared norm and `ranks` is the cap.
template <class T>
HTuckerData<T> rtl(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> share, Route route);

/// Algorithm 2 of the paper: the same from sampled fibers, all nodes at once.
template <class T>
HTuckerData<T> sub_r_rtl(Source<T>& source, const Tree& tree, const Extents& ranks,
                         const Options& options);

/// Leaves to root: each node's basis from the tensor reduced by the nodes before it. With a budget,
/// a share of the squared norm, each node may lose an equal part of what is left of it.
template <class T>
HTuckerData<T> ltr(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> budget, Route route);

/// The tree over a Tucker core, whose factors become the leaves. `budget` is as for ltr, but a
/// share of the squared norm of the tensor that `t` approximates.
template <class T>
HTuckerData<T> over_core(Device<T>& device, const TuckerData<T>& t, const Tree& tree,
                         const Extents& ranks, std::optional<double> budget);

/// Gives every rank the result of rank 0.
template <class T>
void share(Source<T>& source, HTuckerData<T>& result) {
  for (Tensor<T>& node : result.nodes) source.share(node);
  source.peers().share(result.fit);
  source.peers().share(result.report.singular_values);
}

}  // namespace pintuck::detail
