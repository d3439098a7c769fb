#include "pintuck/source/distributed_source.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/core/options.hpp"
#include "pintuck/source/routing.hpp"

namespace pintuck::detail {
namespace {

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
    if (other != rank && overlap(blocks[rank], blocks[other])) {
      reject("the blocks of ranks ", rank, " and ", other, " overlap at ",
             index_text(intersect(blocks[rank], blocks[other]).offsets));
    }
    covered += static_cast<double>(blocks[other].size());
    if (covered < 9e18) exactly += blocks[other].size();
  }
  if (exactly < product(shape)) {
    reject("the blocks leave a gap: they hold ", exactly, " of the ", product(shape),
           " entries of a ", shape_text(shape), " tensor");
  }
}

Index least_of_all(Peers& peers, Index mine) {
  const Extents all = peers.from_all(mine);
  return *std::min_element(all.begin(), all.end());
}

template <class T>
typename Source<T>::Traits traits_of(const SharedTiling& tiling, Index spare_entries,
                                     bool gather_is_a_pass, bool in_panels) {
  return {tiling->shape, tiling->layout,   std::clamp<Index>(spare_entries / 4, 1, Index{1} << 20),
          spare_entries, gather_is_a_pass, in_panels,
          tiling};
}

}  // namespace

template <class T>
auto DistributedSource<T>::agree_on_traits(Peers& peers, const Source<T>& local,
                                           const Extents& shape, const Extents& offsets) -> Traits {
  check_shape(shape);
  check_inside({offsets, local.shape()}, shape);
  const auto order = static_cast<std::ptrdiff_t>(shape.size());
  const Traits& own = local.traits();
  Extents mine{own.spare_entries, own.gather_is_a_pass ? 1 : 0, own.in_panels ? 1 : 0};
  const std::ptrdiff_t first = count(mine);
  mine.insert(mine.end(), offsets.begin(), offsets.end());
  mine.insert(mine.end(), own.shape.begin(), own.shape.end());
  mine.insert(mine.end(), own.layout.begin(), own.layout.end());
  Extents all(mine.size() * peers.size());
  peers.all_gather(mine.data(), count(mine) * Index{sizeof(Index)}, all.data());

  const auto tiling = std::make_shared<Tiling>(Tiling{&peers, shape, {}, {}});
  Index largest = -1;
  for (auto at = all.begin(); at != all.end(); at += count(mine)) {
    const auto box = at + first;
    tiling->boxes.push_back({{box, box + order}, {box + order, box + 2 * order}});
    if (tiling->boxes.back().size() > largest)
      tiling->layout.assign(box + 2 * order, box + 3 * order);
    largest = std::max(largest, tiling->boxes.back().size());
    mine[0] = std::min(mine[0], at[0]);
    for (const int flag : {1, 2}) mine[flag] |= at[flag];
  }
  check_tiling(tiling->boxes, shape, peers.rank());
  return traits_of<T>(tiling, mine[0], mine[1] != 0, mine[2] != 0);
}

template <class T>
DistributedSource<T>::DistributedSource(Peers& peers, Source<T>& local, const Extents& shape,
                                        const Extents& offsets)
    : Source<T>(local.device(), agree_on_traits(peers, local, shape, offsets), &peers),
      local_(local) {}

template <class T>
DistributedSource<T>::DistributedSource(Source<T>& local, const SharedTiling& tiling)
    : Source<T>(local.device(),
                traits_of<T>(tiling, least_of_all(*tiling->peers, local.traits().spare_entries),
                             false, false),
                tiling->peers),
      local_(local) {}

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

  const auto places_in = [&](int i, int peer) {
    return crossing_block(requests[i], this->shape(), blocks_[peer]).places;
  };
  std::vector<Delivery<T>> deliveries;
  deliveries.reserve(requests.size());
  for (int i = 0; i < count(requests); ++i) {
    deliveries.push_back({requests[i].owner, pieces[i], [&, i](int peer) {
                            return blocks_[peer].select(requests[i].modes).size() *
                                   count(places_in(i, peer));
                          }});
  }
  const auto arrived = deliver(device, this->peers(), deliveries);
  std::vector<Tensor<T>> matrices(requests.size());
  for (int i = 0; i < count(requests); ++i) {
    if (requests[i].owner != rank) continue;
    matrices[i] = this->allocate_samples({requests[i]})[0];
    const Tensor<T> column = matrices[i].reshaped(select(this->shape(), requests[i].modes));
    for (const auto& [peer, piece] : arrived[i]) {
      const Box rows = blocks_[peer].select(requests[i].modes);
      Extents places = places_in(i, peer);
      Extents starts(places.size());
      for (int j = 0; j < count(places); ++j) {
        starts[j] = j * rows.size();
        places[j] *= matrices[i].rows();
      }
      device.copy_fibers(
          {piece.reshaped(rows.extents), column.block(rows), std::move(starts), std::move(places)});
    }
  }
  return matrices;
}

template <class T>
Tensor<T> DistributedSource<T>::assemble(const std::vector<Box>& boxes, int first_owner) {
  Device<T>& device = this->device();
  std::vector<Delivery<T>> deliveries;
  for (const Box& box : boxes) {
    const Box region = intersect(box, mine()).relative_to(mine().offsets);
    const Tensor<T> piece = region.size() > 0
                                ? device.allocate("pintuck::panel", region.extents, this->layout())
                                : Tensor<T>{};
    local_.sweep(region, {}, [&](const Box& at, const Tensor<T>& block) {
      device.copy(block, piece.block(at.relative_to(region.offsets)));
    });
    deliveries.push_back({first_owner + count(deliveries), piece,
                          [&](int peer) { return intersect(box, blocks_[peer]).size(); }});
  }
  const auto arrived = deliver(device, this->peers(), std::exchange(deliveries, {}));
  const int i = this->peers().rank() - first_owner;
  if (i < 0 || i >= count(boxes)) return {};
  if (arrived[i].size() == 1)
    return arrived[i][0].second.reshaped(boxes[i].extents, this->layout());
  Tensor<T> panel = device.allocate("pintuck::panel", boxes[i].extents, this->layout());
  for (const auto& [peer, piece] : arrived[i]) {
    const Box part = intersect(boxes[i], blocks_[peer]).relative_to(boxes[i].offsets);
    device.copy(piece.reshaped(part.extents, this->layout()), panel.block(part));
  }
  return panel;
}

template <class T>
Tensor<T> DistributedSource<T>::fetch(const Box& box, int owner) {
  this->count_read(box.size());
  return assemble({box}, owner);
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
  // The fibers cross ranks. In each round every rank is sent a panel, and then works on it.
  const Peers& peers = this->peers();
  std::vector<Box> round;
  const auto finish_round = [&] {
    const Tensor<T> panel = assemble(round, 0);
    if (!panel.absent()) visit(round[peers.rank()], panel);
    round.clear();
  };
  const Index entries = std::min(this->traits().panel_entries,
                                 std::max(ceil_div(region.size(), peers.size()), peers.least_box));
  for_each_tile(region, tile_extents(region.extents, this->layout(), entries, whole),
                this->layout(), [&](const Box& box) {
                  round.push_back(box);
                  if (count(round) == peers.size()) finish_round();
                });
  if (!round.empty()) finish_round();
}

template class DistributedSource<float>;
template class DistributedSource<double>;

}  // namespace pintuck::detail
