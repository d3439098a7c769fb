#include "pintuck/source/spread.hpp"

#include <list>

#include "pintuck/core/staged.hpp"
#include "pintuck/source/sharing.hpp"

namespace pintuck::detail {
namespace {

/// One of so many slabs along the box's slowest mode that is long enough.
Box slab_of(Box box, const Modes& layout, Index slab, Index slabs) {
  const auto long_enough =
      std::find_if(layout.rbegin(), layout.rend(), [&](int k) { return box.extents[k] >= slabs; });
  const auto k =
      long_enough != layout.rend()
          ? *long_enough
          : std::max_element(box.extents.begin(), box.extents.end()) - box.extents.begin();
  const Index n = box.extents[k];
  box.offsets[k] += n * slab / slabs;
  box.extents[k] = n * (slab + 1) / slabs - n * slab / slabs;
  return box;
}

/// One direction of a round of messages. A piece that is dense travels from where it lies.
template <class T>
class Pieces {
 public:
  Pieces(Device<T>& device, const Tiling& tiling, const Tensor<T>& x, Extents corner)
      : device_(device), tiling_(tiling), x_(x), corner_(std::move(corner)) {}

  void add(int peer, const Box& box) {
    if (box.size() > 0) pieces_.push_back({peer, x_.block(box.relative_to(corner_)), {}});
  }
  std::vector<Peers::Message> messages(typename Staged<T>::Contents contents, bool in_place) {
    Index packed = 0;
    const auto lies_well = [&](const Piece& p) {
      return in_place && p.place.dense(tiling_.layout);
    };
    for (const Piece& p : pieces_) packed += lies_well(p) ? 0 : p.place.size();
    const Tensor<T> buffer =
        packed > 0 ? device_.reuse(buffer_, "pintuck::message", {packed}) : Tensor<T>{};
    std::vector<Peers::Message> all;
    for (Piece& p : pieces_) {
      if (!lies_well(p)) {
        p.packed = buffer.slice(0, packed -= p.place.size(), p.place.size())
                       .reshaped(p.place.extents, tiling_.layout);
        if (contents == Staged<T>::needed) device_.copy(p.place, p.packed);
      }
      Staged<T>& staged = staged_.emplace_back(device_, p.packed.absent() ? p.place : p.packed,
                                               contents, tiling_.peers->gpu_aware());
      all.push_back({p.peer, staged.data(), staged.bytes()});
    }
    return all;
  }
  void unpack(Combine how) {
    for (Staged<T>& staged : staged_) staged.write_back();
    for (const Piece& p : pieces_) {
      if (!p.packed.absent()) device_.combine(how, 1, p.packed, p.place);
    }
  }
  void clear() {
    pieces_.clear();
    staged_.clear();
  }

 private:
  struct Piece {
    int peer;
    Tensor<T> place;
    Tensor<T> packed;
  };
  Device<T>& device_;
  const Tiling& tiling_;
  const Tensor<T>& x_;
  Extents corner_;
  std::vector<Piece> pieces_;
  std::list<Staged<T>> staged_;
  Tensor<T> buffer_;
};

}  // namespace

template <class T>
Spread<T> Spread<T>::block(const Box& part) const {
  if (!tiling) return {local.block(part)};
  Tiling inside{tiling->peers, part.extents, tiling->layout, {}};
  for (const Box& box : tiling->boxes)
    inside.boxes.push_back(overlap(box, part) ? intersect(box, part).relative_to(part.offsets)
                                              : Box::whole(Extents(part.extents.size(), 0)));
  Tensor<T> mine =
      local.block(inside.mine().shifted_by(part.offsets).relative_to(tiling->mine().offsets));
  return {std::move(mine), std::make_shared<Tiling>(std::move(inside))};
}

template <class T>
Tensor<T> allocate_box(Device<T>& device, const char* label, const Extents& extents,
                       const Modes& layout) {
  if (product(extents) > 0) return device.allocate(label, extents, layout);
  return {{}, extents, dense_strides(Extents(extents.size(), 1)), {}};
}

template <class T>
Tensor<T> moved(Device<T>& device, const Spread<T>& x, const std::vector<Box>& wanted, bool adds) {
  const Region<T> region(device, "pintuck::move");
  const Tiling& from = *x.tiling;
  Peers& peers = *from.peers;
  const Box& mine = wanted[peers.rank()];
  Tensor<T> result = allocate_box(device, "pintuck::box", mine.extents, from.layout);
  const Combine how = adds ? Combine::add : Combine::assign;
  if (adds && result.size() > 0) device.fill(result, 0);
  if (const Box own = intersect(mine, from.mine()); own.size() > 0)
    device.combine(how, 1, x.local.block(own.relative_to(from.mine().offsets)),
                   result.block(own.relative_to(mine.offsets)));
  // Pieces go in slabs, so that their buffers stay small beside a box.
  Index largest = 0;
  Modes receivers;
  Modes senders;
  for (int peer = 0; peer < peers.size(); ++peer) {
    largest = std::max({largest, from.boxes[peer].size(), wanted[peer].size()});
    if (peer != peers.rank() && overlap(from.mine(), wanted[peer])) receivers.push_back(peer);
    if (peer != peers.rank() && overlap(from.boxes[peer], mine)) senders.push_back(peer);
  }
  const Index rounds = std::clamp<Index>(largest / (2 * peers.least_box), 1, 16);
  Pieces<T> out(device, from, x.local, from.mine().offsets);
  Pieces<T> in(device, from, result, mine.offsets);
  for (Index round = 0; round < rounds; ++round) {
    for (const int peer : receivers)
      out.add(peer, slab_of(intersect(from.mine(), wanted[peer]), from.layout, round, rounds));
    for (const int peer : senders)
      in.add(peer, slab_of(intersect(from.boxes[peer], mine), from.layout, round, rounds));
    peers.exchange(out.messages(Staged<T>::needed, true),
                   in.messages(Staged<T>::overwritten, !adds));
    in.unpack(how);
    out.clear();
    in.clear();
  }
  return result;
}

template <class T>
Spread<T> with_whole_mode(Device<T>& device, const Spread<T>& x, int mode,
                          const Modes& better_whole) {
  if (!x.tiling || !x.tiling->splits(mode)) return x;
  return retiled(device, x,
                 balanced_tiling(x.peers(), x.shape(), x.tiling->layout, {mode}, better_whole));
}

template <class T>
Tensor<T> gathered(Device<T>& device, const Spread<T>& x) {
  if (!x.tiling) return x.local;
  // A sum takes log P messages, where each box sent to each rank would take P.
  Tensor<T> whole = device.zeros("pintuck::core", x.shape(), x.tiling->layout);
  if (x.local.size() > 0) device.copy(x.local, whole.block(x.box()));
  sum_over_ranks(device, x.peers(), whole);
  return whole;
}

template <class T>
Spread<T> own_box_of(Device<T>& device, Peers& peers, const Tensor<T>& whole) {
  const auto tiling =
      std::make_shared<Tiling>(balanced_tiling(peers, whole.extents, whole.layout()));
  if (tiling->mine().extents == whole.extents) return {whole, tiling};
  const Tensor<T> local =
      allocate_box(device, "pintuck::box", tiling->mine().extents, tiling->layout);
  if (local.size() > 0) device.copy(whole.block(tiling->mine()), local);
  return {local, tiling};
}

#define PINTUCK_INSTANTIATE(T)                                                            \
  template struct Spread<T>;                                                              \
  template Tensor<T> allocate_box(Device<T>&, const char*, const Extents&, const Modes&); \
  template Tensor<T> moved(Device<T>&, const Spread<T>&, const std::vector<Box>&, bool);  \
  template Spread<T> with_whole_mode(Device<T>&, const Spread<T>&, int, const Modes&);    \
  template Tensor<T> gathered(Device<T>&, const Spread<T>&);                              \
  template Spread<T> own_box_of(Device<T>&, Peers&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
