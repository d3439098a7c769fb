#pragma once

// Small tensors that every rank is to have.

#include "pintuck/linalg/basis.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// Adds a dense tensor up over the ranks.
template <class T>
void sum_over_ranks(Device<T>& device, Peers& peers, const Tensor<T>& x);

/// A tensor of any shape, or an absent one.
template <class T>
void put_tensor(Device<T>& device, Parcel& parcel, const Tensor<T>& x);
template <class T>
Tensor<T> take_tensor(Device<T>& device, Parcel& parcel);

/// Gives every rank the first one's tensors and further values, in one message.
template <class T, class... Values>
void broadcast_tensors(Device<T>& device, Peers& peers, const std::vector<Tensor<T>*>& tensors,
                       Values&... values) {
  if (peers.size() == 1) return;
  std::vector<Parcel> parcel(1);
  if (peers.rank() == 0) {
    for (const Tensor<T>* x : tensors) put_tensor(device, parcel[0], *x);
    (parcel[0].put(values), ...);
  }
  peers.share(parcel, {0});
  if (peers.rank() == 0) return;
  for (Tensor<T>* x : tensors) *x = take_tensor(device, parcel[0]);
  (parcel[0].take(values), ...);
}

/// Gives every rank each basis from its owner.
template <class T>
void broadcast_bases(Device<T>& device, Peers& peers, std::vector<Basis<T>>& bases,
                     const Modes& owners);

}  // namespace pintuck::detail
