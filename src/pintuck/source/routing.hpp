#pragma once

#include "pintuck/core/device.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// Something of which every rank may hold a piece, and which one rank wants whole.
template <class T>
struct Delivery {
  int owner;
  Tensor<T> mine;  ///< dense; absent if this rank has no piece
  std::function<Index(int rank)> entries_from;
};

/// Collective. Pieces travel along a binary tree for each owner, and all that takes the same step
/// shares one message, so a rank sends and receives log2 P of them. Returns, for the deliveries
/// that this rank owns, each piece that is not empty with the rank that it came from.
template <class T>
std::vector<std::vector<std::pair<int, Tensor<T>>>> deliver(
    Device<T>& device, Peers& peers, const std::vector<Delivery<T>>& deliveries);

}  // namespace pintuck::detail
