#include "pintuck/source/tiling.hpp"

#include <algorithm>

namespace pintuck::detail {
namespace {

/// Slabs leave the most modes whole, so the first mode that is long enough takes all the cuts.
void cut_in_parts(const Box& box, Index parts, const Modes& modes, std::vector<Box>& boxes) {
  constexpr Index least_thickness = 4;
  auto mode = std::find_if(modes.begin(), modes.end(),
                           [&](int k) { return box.extents[k] >= least_thickness * parts; });
  if (mode == modes.end())
    mode = std::max_element(modes.begin(), modes.end(),
                            [&](int a, int b) { return box.extents[a] < box.extents[b]; });
  if (parts == 1 || mode == modes.end() || box.extents[*mode] == 1) return boxes.push_back(box);
  const Index n = box.extents[*mode];
  Box first = box;
  Box second = box;
  first.extents[*mode] = std::clamp<Index>((n * (parts / 2) + parts / 2) / parts, 1, n - 1);
  second.offsets[*mode] += first.extents[*mode];
  second.extents[*mode] -= first.extents[*mode];
  cut_in_parts(first, parts / 2, modes, boxes);
  cut_in_parts(second, parts - parts / 2, modes, boxes);
}

}  // namespace

Extents Tiling::widest() const {
  Extents most(shape.size(), 0);
  for (const Box& box : boxes) {
    for (int k = 0; box.size() > 0 && k < count(shape); ++k)
      most[k] = std::max(most[k], box.extents[k]);
  }
  return most;
}

bool Tiling::splits(int mode) const {
  return std::any_of(boxes.begin(), boxes.end(), [&](const Box& box) {
    return box.extents[mode] < shape[mode] && box.size() > 0;
  });
}

bool Tiling::suits_a_sum(Index entries) const {
  constexpr Index few = 32;
  return entries <= few * peers->least_box &&
         std::count_if(boxes.begin(), boxes.end(), [](const Box& box) { return box.size() > 0; }) >
             few;
}

Tiling Tiling::spanning(int mode, Index length) const {
  Tiling other = *this;
  other.shape[mode] = length;
  for (Box& box : other.boxes) {
    box.extents[mode] = box.size() > 0 ? length : 0;
    box.offsets[mode] = 0;
  }
  return other;
}

Tiling balanced_tiling(Peers& peers, const Extents& shape, const Modes& layout, const Modes& whole,
                       const Modes& better_whole) {
  Modes modes;
  std::copy_if(layout.rbegin(), layout.rend(), std::back_inserter(modes),
               [&](int k) { return !contains(whole, k); });
  std::stable_partition(modes.begin(), modes.end(),
                        [&](int k) { return !contains(better_whole, k); });
  Tiling tiling{&peers, shape, layout, {}};
  cut_in_parts(Box::whole(shape),
               std::clamp<Index>(product(shape) / peers.least_box, 1, peers.size()), modes,
               tiling.boxes);
  tiling.boxes.resize(peers.size(), Box::whole(Extents(shape.size(), 0)));
  return tiling;
}

std::vector<Box> boxes_of_all(Peers& peers, const Box& mine) {
  const int order = count(mine.extents);
  Extents own = mine.offsets;
  own.insert(own.end(), mine.extents.begin(), mine.extents.end());
  Extents all(own.size() * peers.size());
  peers.all_gather(own.data(), count(own) * Index{sizeof(Index)}, all.data());
  std::vector<Box> boxes;
  for (auto at = all.begin(); at != all.end(); at += count(own))
    boxes.push_back({{at, at + order}, {at + order, at + count(own)}});
  return boxes;
}

Box hull_of(const std::vector<Box>& boxes, int order) {
  Box hull = Box::whole(Extents(order, 0));
  for (const Box& box : boxes) {
    if (box.size() == 0) continue;
    if (hull.size() == 0) hull = box;
    for (int k = 0; k < order; ++k) {
      const Index end =
          std::max(hull.offsets[k] + hull.extents[k], box.offsets[k] + box.extents[k]);
      hull.offsets[k] = std::min(hull.offsets[k], box.offsets[k]);
      hull.extents[k] = end - hull.offsets[k];
    }
  }
  return hull;
}

}  // namespace pintuck::detail
