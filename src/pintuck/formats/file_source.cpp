#include "pintuck/formats/file_source.hpp"

#include <algorithm>

#include "pintuck/core/staged.hpp"

namespace pintuck::detail {

void for_each_file_tile(const DatasetInfo& info, const Box& region, const Modes& whole,
                        Index entries, const std::function<void(const Box&)>& visit) {
  if (region.size() == 0) return;
  const int order = count(info.shape);
  Extents chunk = info.chunk.empty() ? Extents(order, 1) : info.chunk;
  for (int k = 0; k < order; ++k)
    chunk[k] = contains(whole, k) ? 1 : std::clamp<Index>(chunk[k], 1, info.shape[k]);
  const bool cuts_chunks =
      saturating_product({product(chunk), product(select(region.extents, whole))}) > 2 * entries;
  Box grid = region;
  for (int k = 0; k < order; ++k) {
    grid.offsets[k] = region.offsets[k] / chunk[k];
    grid.extents[k] = ceil_div(region.offsets[k] + region.extents[k], chunk[k]) - grid.offsets[k];
  }
  const Extents tile = tile_extents(grid.extents, info.layout, entries / product(chunk), whole);
  for_each_tile(grid, tile, info.layout, [&](Box box) {
    for (int k = 0; k < order; ++k) {
      box.offsets[k] *= chunk[k];
      box.extents[k] *= chunk[k];
    }
    box = intersect(box, region);
    // All tiles of one chunk follow each other, so that it stays in the reader's cache.
    for_each_tile(
        box, cuts_chunks ? tile_extents(box.extents, info.layout, entries, whole) : box.extents,
        info.layout, visit);
  });
}

Box block_of_rank(const DatasetInfo& info, int rank, int ranks) {
  // The slowest mode that divides evenly enough gives the longest reads; else the longest mode.
  const Extents& shape = info.shape;
  const auto even = std::find_if(info.layout.rbegin(), info.layout.rend(), [&](int k) {
    return ceil_div(shape[k], ranks) * ranks - shape[k] <= shape[k] / 7;
  });
  const auto k = even != info.layout.rend()
                     ? *even
                     : std::max_element(shape.begin(), shape.end()) - shape.begin();
  const auto edge = [&](Index part) {
    return shape[k] / ranks * part + std::min(part, shape[k] % ranks);
  };
  Box box = Box::whole(shape);
  box.offsets[k] = edge(rank);
  box.extents[k] = edge(rank + 1) - edge(rank);
  return box;
}

template <class T>
FileSource<T>::FileSource(Device<T>& device, Dataset& dataset, const Box& part, Index tile_entries)
    : Source<T>(device, {part.extents, dataset.info().layout, tile_entries,
                         device.memory_limit() / Index{4 * sizeof(T)}, true}),
      dataset_(dataset),
      origin_(part.offsets) {}

template <class T>
void FileSource<T>::visit_blocks(const Box& region, const Modes& whole,
                                 const typename Source<T>::Visitor& visit) {
  Device<T>& device = this->device();
  Tensor<T> for_this_sweep;
  Tensor<T>& buffer = keeps_tile_ ? kept_tile_ : for_this_sweep;
  for_each_file_tile(dataset_.info(), region.shifted_by(origin_), whole,
                     this->traits().panel_entries, [&](const Box& box) {
                       const Tensor<T> tile =
                           device.reuse(buffer, "pintuck::file_tile", box.extents, this->layout());
                       Staged<T> staged(device, tile, Staged<T>::overwritten);
                       if constexpr (std::is_same_v<T, float>) {
                         dataset_.read_floats(box, staged.data());
                       } else {
                         dataset_.read(box, staged.data());
                       }
                       staged.write_back();
                       visit(box.relative_to(origin_), tile);
                     });
}

template class FileSource<float>;
template class FileSource<double>;

}  // namespace pintuck::detail
