#pragma once

// The H-Tucker algorithms. Lists of ranks are by node, the root included.

#include "pintuck/htucker/data.hpp"
#include "pintuck/source/source.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// Root to leaves: every node's basis from the tensor's own unfolding. With a fraction, each node
/// may lose that much of the squared norm and `ranks` is the cap.
template <class T>
HTuckerData<T> rtl(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> loss_fraction, Route route);

/// Algorithm 2 of the paper: the same from sampled fibers, all nodes at once.
template <class T>
HTuckerData<T> sub_r_rtl(Source<T>& source, const Tree& tree, const Extents& ranks,
                         const Options& options);

/// Leaves to root: each node's basis from the tensor reduced by the nodes before it. With a budget,
/// a fraction of the squared norm, each node may lose an equal part of what is left of it. With
/// `most_held`, a reduced tensor of more entries is computed anew whenever it is read.
template <class T>
HTuckerData<T> ltr(Source<T>& source, const Tree& tree, const Extents& ranks,
                   std::optional<double> budget, Route route, std::optional<Index> most_held = {});

/// The tree over a Tucker core, whose factors become the leaves. `budget` is as for ltr, but a
/// fraction of the squared norm of the tensor that `t` approximates.
template <class T>
HTuckerData<T> over_core(Device<T>& device, const TuckerData<T>& t, const Tree& tree,
                         const Extents& ranks, std::optional<double> budget);

/// Gives every rank the result of rank 0.
template <class T>
void broadcast(Source<T>& source, HTuckerData<T>& result) {
  std::vector<Tensor<T>*> nodes;
  for (Tensor<T>& node : result.nodes) nodes.push_back(&node);
  broadcast_tensors(source.device(), source.peers(), nodes, result.error,
                    result.report.singular_values);
}

}  // namespace pintuck::detail
