#include "pintuck/source/sharing.hpp"

#include "pintuck/core/staged.hpp"

namespace pintuck::detail {

template <class T>
void sum_over_ranks(Device<T>& device, Peers& peers, const Tensor<T>& x) {
  if (peers.size() == 1) return;
  Staged<T> staged(device, x, Staged<T>::needed, peers.gpu_aware());
  peers.sum(staged.data(), x.size());
  staged.write_back();
}

template <class T>
void put_tensor(Device<T>& device, Parcel& parcel, const Tensor<T>& x) {
  const Modes layout = x.layout();
  parcel.put(x.extents);
  parcel.put(layout);
  if (x.absent()) return;
  Staged<T> staged(device, x.dense(layout) ? x : device.clone("pintuck::shared", x, layout),
                   Staged<T>::needed);
  parcel.put_bytes(staged.data(), staged.bytes());
}

template <class T>
Tensor<T> take_tensor(Device<T>& device, Parcel& parcel) {
  Extents extents;
  Modes layout;
  parcel.take(extents);
  parcel.take(layout);
  if (extents.empty()) return {};
  Tensor<T> x = device.allocate("pintuck::shared", extents, layout);
  Staged<T> staged(device, x, Staged<T>::overwritten);
  std::memcpy(staged.data(), parcel.take_bytes(staged.bytes()), staged.bytes());
  staged.write_back();
  return x;
}

template <class T>
void broadcast_bases(Device<T>& device, Peers& peers, std::vector<Basis<T>>& bases,
                     const Modes& owners) {
  if (peers.size() == 1) return;
  std::vector<Parcel> parcels(bases.size());
  for (int i = 0; i < count(bases); ++i) {
    if (owners[i] != peers.rank()) continue;
    put_tensor(device, parcels[i], bases[i].vectors);
    parcels[i].put(bases[i].spectrum.squares);
    parcels[i].put(bases[i].spectrum.beyond);
  }
  peers.share(parcels, owners);
  for (int i = 0; i < count(bases); ++i) {
    if (owners[i] == peers.rank()) continue;
    bases[i].vectors = take_tensor(device, parcels[i]);
    parcels[i].take(bases[i].spectrum.squares);
    parcels[i].take(bases[i].spectrum.beyond);
  }
}

#define PINTUCK_INSTANTIATE(T)                                        \
  template void sum_over_ranks(Device<T>&, Peers&, const Tensor<T>&); \
  template void put_tensor(Device<T>&, Parcel&, const Tensor<T>&);    \
  template Tensor<T> take_tensor(Device<T>&, Parcel&);                \
  template void broadcast_bases(Device<T>&, Peers&, std::vector<Basis<T>>&, const Modes&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
