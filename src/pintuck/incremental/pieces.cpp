#include "pintuck/incremental/pieces.hpp"

namespace pintuck::detail {
namespace {

Extents after_one(Index first, Extents rest) {
  rest.insert(rest.begin(), first);
  return rest;
}

void copy_between_boxes(Device<double>& device, double factor, const Spread<double>& from,
                        const Spread<double>& to) {
  const Tensor<double> mine =
      from.tiling ? moved(device, from, to.tiling->boxes) : from.local.block(to.box());
  if (mine.size() > 0) device.combine(Combine::assign, factor, mine, to.local);
}

}  // namespace

CorePiece piece_of_a_step(Device<double>& device, Peers& peers, Spread<double> core, double unit) {
  if (!core.tiling && peers.size() > 1) core = own_box_of(device, peers, core.local);
  core.local.strides = after_one(std::max<Index>(core.local.size(), 1), core.local.strides);
  core.local.extents = after_one(1, core.local.extents);
  if (core.tiling) {
    Tiling tiling{&peers, after_one(1, core.shape()), {}, {}};
    for (const int k : core.tiling->layout) tiling.layout.push_back(k + 1);
    tiling.layout.push_back(0);
    for (const Box& box : core.tiling->boxes)
      tiling.boxes.push_back({after_one(0, box.offsets), after_one(1, box.extents)});
    core.tiling = std::make_shared<Tiling>(std::move(tiling));
  }
  return {core, unit};
}

SharedTiling tiling_of_a_core(Peers& peers, const Extents& ranks) {
  if (peers.size() == 1) return {};
  return std::make_shared<Tiling>(balanced_tiling(peers, ranks, last_fastest(count(ranks)), {0}));
}

Spread<double> stacked(Device<double>& device, const std::vector<CorePiece>& pieces, double unit,
                       const Extents& shape, const SharedTiling& tiling) {
  Spread<double> all{
      allocate_box(device, "pintuck::history", tiling ? tiling->mine().extents : shape,
                   last_fastest(count(shape))),
      tiling};
  Box slices = Box::whole(shape);
  for (const CorePiece& piece : pieces) {
    slices.extents[0] = piece.slices();
    if (const Tensor<double> mine = all.block(slices).local;
        piece.values.shape() != slices.extents && mine.size() > 0)
      device.fill(mine, 0);
    // A piece of zeros may have any unit.
    const double factor = std::min(piece.unit / unit, std::numeric_limits<double>::max());
    // What is on its way between ranks stays small beside the core.
    const Index at_once = tiling ? std::max<Index>(8, ceil_div(shape[0], 4)) : piece.slices();
    Box part = Box::whole(piece.values.shape());
    for (; part.offsets[0] < piece.slices(); part.offsets[0] += at_once) {
      part.extents[0] = std::min(at_once, piece.slices() - part.offsets[0]);
      copy_between_boxes(device, factor, piece.values.block(part),
                         all.block(part.shifted_by(slices.offsets)));
    }
    slices.offsets[0] += piece.slices();
  }
  return all;
}

}  // namespace pintuck::detail
