#include "pintuck/source/distributed_source.hpp"

#include <algorithm>
#include <deque>

#include "pintuck/core/error.hpp"
#include "pintuck/core/options.hpp"
#include "pintuck/core/staged.hpp"

namespace pintuck::detail {
namespace {

/// Dense tensors that go to or come from other ranks in one exchange.
template <class T>
class Post {
 public:
  Post(Device<T>& device, Peers& peers) : device_(device), peers_(peers) {}

  void send(int peer, const Tensor<T>& x) {
    Staged<T>& staged = outgoing_.emplace_back(device_, x, Staged<T>::needed, peers_.gpu_aware());
    sends_.push_back({peer, staged.data(), staged.bytes()});
  }
  void receive(int peer, const Tensor<T>& x) {
    Staged<T>& staged =
        incoming_.emplace_back(device_, x, Staged<T>::overwritten, peers_.gpu_aware());
    receives_.push_back({peer, staged.data(), staged.bytes()});
  }
  void deliver() {
    peers_.exchange(sends_, receives_);
    for (Staged<T>& staged : incoming_) staged.write_back();
  }

 private:
  Device<T>& device_;
  Peers& peers_;
  std::deque<Staged<T>> outgoing_;
  std::deque<Staged<T>> incoming_;
  std::vector<Peers::Message> sends_;
  std::vector<Peers::Message> receives_;
};

/// The fibers that cross a block, with `offsets` as their column numbers in that block.
Crossing crossing_block(const Fibers& fibers, const Extents& shape, const Box& block) {
  if (block.size() == 0) return {};
  Extents extents = block.extents;
  for (const int k : fibers.modes) extents[k] = 1;
  return crossing(fibers, shape, block, dense_strides(extents));
}

void check_tiling(const std::vector<Box>& blocks, const Extents& shape, int rank) {
  double covered = 0;
  Index exactly = 0;
  for (int other = 0; other < count(blocks); ++other) {
    const Box common = intersect(blocks[rank], blocks[other]);
    if (other != rank && common.size() > 0) {
      reject("the blocks of ranks ", rank, " and ", other, " overlap at ",
             index_text(common.offsets));
    }
    covered += static_cast<double>(blocks[other].size());
    if (covered < 9e18) exactly += blocks[other].size();
  }
  if (exactly < product(shape)) {
    reject("the blocks leave a gap: they hold ", exactly, " of the ", product(shape),
           " entries of a ", shape_text(shape), " tensor");
  }
}

}  // namespace

template <class T>
auto DistributedSource<T>::agree_on_layout(Peers& peers, const Source<T>& local,
                                           const Extents& shape, const Extents& offsets) -> Layout {
  check_shape(shape);
  check_inside({offsets, local.shape()}, shape);
  const auto order = static_cast<std::ptrdiff_t>(shape.size());
  Extents mine = offsets;
  mine.insert(mine.end(), local.shape().begin(), local.shape().end());
  mine.push_back(local.traits().spare_entries);
  mine.push_back(local.traits().gather_is_a_pass ? 1 : 0);
  Extents all(mine.size() * peers.size());
  peers.all_gather(mine.data(), count(mine) * Index{sizeof(Index)}, all.data());

  constexpr Index panel_entries = Index{1} << 20;
  Layout layout{{shape, local.layout(), panel_entries,
                 std::max(product(shape) / peers.size() / 20, 4 * panel_entries), false},
                {}};
  int largest = 0;
  for (auto at = all.begin(); at != all.end(); at += count(mine)) {
    layout.blocks.push_back({Extents(at, at + order), Extents(at + order, at + 2 * order)});
    if (layout.blocks.back().size() > layout.blocks[largest].size())
      largest = count(layout.blocks) - 1;
    layout.traits.spare_entries = std::min(layout.traits.spare_entries, at[2 * order]);
    layout.traits.gather_is_a_pass |= at[2 * order + 1] != 0;
  }
  layout.traits.panel_entries =
      std::clamp<Index>(layout.traits.spare_entries / 4, 1, panel_entries);
  check_tiling(layout.blocks, shape, peers.rank());
  peers.broadcast(layout.traits.layout, largest);
  return layout;
}

template <class T>
DistributedSource<T>::DistributedSource(Peers& peers, Source<T>& local, const Extents& shape,
                                        const Extents& offsets)
    : DistributedSource(peers, local, agree_on_layout(peers, local, shape, offsets)) {}

template <class T>
DistributedSource<T>::DistributedSource(Peers& peers, Source<T>& local, Layout layout)
    : Source<T>(local.device(), std::move(layout.traits), &peers),
      local_(local),
      blocks_(std::move(layout.blocks)) {}

template <class T>
std::vector<Tensor<T>> DistributedSource<T>::gather(const std::vector<Fibers>& requests) {
  Device<T>& device = this->device();
  const int rank = this->peers().rank();
  if (this->traits().gather_is_a_pass) this->count_read(this->size());
  std::vector<Fibers> here;
  here.reserve(requests.size());
  for (const Fibers& fibers : requests) {
    here.push_back({fibers.modes, crossing_block(fibers, this->shape(), mine()).offsets});
  }
  const std::vector<Tensor<T>> pieces =
      mine().size() > 0 ? local_.gather(here) : std::vector<Tensor<T>>(requests.size());

  Post<T> post(device, this->peers());
  std::vector<Tensor<T>> matrices(requests.size());
  std::vector<FiberCopy<T>> scatters;
  for (int i = 0; i < count(requests); ++i) {
    const Fibers& fibers = requests[i];
    if (fibers.owner != rank) {
      if (!here[i].columns.empty()) post.send(fibers.owner, pieces[i]);
      continue;
    }
    matrices[i] = this->allocate_samples({fibers})[0];
    const Tensor<T> column = matrices[i].reshaped(select(this->shape(), fibers.modes));
    for (int peer = 0; peer < count(blocks_); ++peer) {
      Extents places = crossing_block(fibers, this->shape(), blocks_[peer]).places;
      if (places.empty()) continue;
      const Box rows = blocks_[peer].select(fibers.modes);
      const Tensor<T> piece =
          peer == rank ? pieces[i]
                       : device.allocate("pintuck::sample_piece", {rows.size(), count(places)});
      if (peer != rank) post.receive(peer, piece);
      Extents starts(places.size());
      for (int j = 0; j < count(places); ++j) {
        starts[j] = j * rows.size();
        places[j] *= matrices[i].rows();
      }
      scatters.push_back(
          {piece.reshaped(rows.extents), column.block(rows), std::move(starts), std::move(places)});
    }
  }
  post.deliver();
  for (const FiberCopy<T>& scatter : scatters) device.copy_fibers(scatter);
  return matrices;
}

template <class T>
Tensor<T> DistributedSource<T>::assemble(const Box& box, int owner) {
  Device<T>& device = this->device();
  const int rank = this->peers().rank();
  Post<T> post(device, this->peers());
  std::vector<std::pair<Box, Tensor<T>>> pieces;
  for (int peer = 0; peer < count(blocks_); ++peer) {
    const Box part = intersect(box, blocks_[peer]);
    if (part.size() == 0 || (peer != rank && owner != rank)) continue;
    const Tensor<T> piece = device.allocate("pintuck::panel", part.extents, this->layout());
    pieces.emplace_back(part.relative_to(box.offsets), piece);
    if (peer != rank) {
      post.receive(peer, piece);
      continue;
    }
    const Box region = part.relative_to(mine().offsets);
    local_.sweep(region, {}, [&](const Box& at, const Tensor<T>& block) {
      device.copy(block, piece.block(at.relative_to(region.offsets)));
    });
    if (owner != rank) post.send(owner, piece);
  }
  post.deliver();
  if (owner != rank) return {};
  if (pieces.size() == 1) return pieces[0].second;
  Tensor<T> panel = device.allocate("pintuck::panel", box.extents, this->layout());
  for (const auto& [part, piece] : pieces) device.copy(piece, panel.block(part));
  return panel;
}

template <class T>
Tensor<T> DistributedSource<T>::fetch(const Box& box, int owner) {
  this->count_read(box.size());
  return assemble(box, owner);
}

template <class T>
void DistributedSource<T>::visit_blocks(const Box& region, const Modes& whole,
                                        const typename Source<T>::Visitor& visit) {
  const bool cut = std::any_of(blocks_.begin(), blocks_.end(), [&](const Box& block) {
    const Box part = intersect(region, block);
    return part.size() > 0 && select(part.extents, whole) != select(region.extents, whole);
  });
  if (!cut) {
    local_.sweep(intersect(region, mine()).relative_to(mine().offsets), whole,
                 [&](const Box& box, const Tensor<T>& block) {
                   visit(box.shifted_by(mine().offsets), block);
                 });
    return;
  }
  // The fibers cross ranks. Each rank in turn is sent a panel, and then all work on theirs.
  const Peers& peers = this->peers();
  std::optional<std::pair<Box, Tensor<T>>> held;
  const auto work = [&] {
    if (held) visit(held->first, held->second);
    held.reset();
  };
  int owner = 0;
  for_each_tile(region,
                tile_extents(region.extents, this->layout(), this->traits().panel_entries, whole),
                this->layout(), [&](const Box& box) {
                  const Tensor<T> panel = assemble(box, owner);
                  if (owner == peers.rank()) held.emplace(box, panel);
                  owner = (owner + 1) % peers.size();
                  if (owner == 0) work();
                });
  work();
}

template class DistributedSource<float>;
template class DistributedSource<double>;

}  // namespace pintuck::detail
