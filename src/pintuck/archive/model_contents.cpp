#include "pintuck/archive/model_contents.hpp"

#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/formats/file_source.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

void narrow(Tensor<double>& x, int mode, const Slice& slice) {
  x = x.slice(mode, slice.start, slice.length);
  if (slice.length > 1) x.strides[mode] *= slice.step;
}

void narrow_the_core(Device<double>& device, TuckerData<double>& t, int mode, const Slice& slice) {
  if (slice.start == 0 && slice.length == t.ranks()[mode]) return;
  t.set_core(with_whole_mode(device, t.spread_core(), mode));
  if (t.core.size() > 0) narrow(t.core, mode, slice);
  if (t.tiling) t.tiling = std::make_shared<Tiling>(t.tiling->spanning(mode, slice.length));
}

/// Slicing a decomposition is slicing the rows of its factors.
Model<double> selected(Device<double>& device, Model<double> model, const Selection& selection) {
  model.about().shape = lengths_of(selection);
  for (int k = 0; k < count(selection); ++k) {
    if (HTuckerData<double>* t = model.htucker()) {
      narrow(t->nodes[t->tree.leaf(k)], 0, selection[k]);
    } else if (model.tucker()->factors[k].absent()) {
      narrow_the_core(device, *model.tucker(), k, selection[k]);
    } else {
      narrow(model.tucker()->factors[k], 0, selection[k]);
    }
  }
  return model;
}

void put_holes_back(const MaskReader& read_mask, const Selection& selection, const Box& box,
                    const Modes& layout, double* values) {
  // The mask is read in rising order, and walked backwards where the slice runs that way.
  Box rising = box;
  Extents steps;
  Extents strides = dense_strides(box.extents, last_fastest(count(layout)));
  Index first = 0;
  for (int k = 0; k < count(layout); ++k) {
    const Slice& slice = selection[k];
    const Index last = box.extents[k] - 1;
    rising.offsets[k] = slice.start + (box.offsets[k] + (slice.step < 0 ? last : 0)) * slice.step;
    steps.push_back(std::abs(slice.step));
    if (slice.step > 0) continue;
    first += last * strides[k];
    strides[k] = -strides[k];
  }
  const std::vector<std::uint8_t> mask = read_mask(rising, steps);
  for_each_pair(box.extents, strides, dense_strides(box.extents, layout),
                [&](Index from, Index to) {
                  if (mask[first + from] != 0) values[to] = std::nan("");
                });
}

}  // namespace

void ModelContents::describe(Description& description) const {
  description.format = archive.model.format();
  description.ranks = archive.model.ranks();
  description.stored_numbers = archive.model.stored_numbers();
  description.weights = about().domain.weights;
  if (const HTuckerData<double>* t = archive.model.htucker()) description.tree = t->tree;
}

Expander<double> ModelContents::values(const Resources& resources,
                                       const Selection& selection) const {
  return values_within(resources, selection, Box::whole(lengths_of(selection)));
}

Expander<double> ModelContents::values_within(const Resources& resources,
                                              const Selection& selection, const Box& region) const {
  Device<double>& device = resources.device();
  const auto model = std::make_shared<Model<double>>(
      selected(device, unweighted(device, archive.model), selection));
  return [this, &device, selection, model, expand = model->expander(device, region),
          mask = path.empty() ? MaskReader() : open_mask(path, fingerprint, provenance())](
             const Extents& offsets, const Tensor<double>& out) {
    const Box box{offsets, out.extents};
    expand(offsets, out);
    Staged<double> staged(device, out, Staged<double>::needed);
    provenance().restore(staged.data(), box, out.layout(), selection);
    if (mask) put_holes_back(mask, selection, box, out.layout(), staged.data());
    staged.write_back();
  };
}

void ModelContents::for_each_panel(const Resources& resources, const Selection& selection,
                                   const Modes& layout,
                                   const std::function<void(const Box&)>& visit) const {
  const Extents shape = lengths_of(selection);
  const Index entries = std::min(resources.tile_entries(archive.model.stored_numbers()),
                                 ceil_div(product(shape), resources.peers().size()));
  std::vector<Box> tiles;
  for_each_tile(Box::whole(shape), tile_extents(shape, layout, entries), layout,
                [&](const Box& box) { tiles.push_back(box); });
  // Dealt out in turn, each rank's lie side by side, so that it needs little of the core.
  const int ranks = resources.peers().size();
  for (int turn = 0; turn < count(tiles); ++turn) {
    const int rank = turn % ranks;
    visit(tiles[count(tiles) / ranks * rank + std::min(rank, count(tiles) % ranks) + turn / ranks]);
  }
}

void ModelContents::for_each_panel(const Resources& resources, const DatasetInfo& compared,
                                   const std::function<void(const Box&)>& visit) const {
  const int ranks = resources.peers().size();
  for (int rank = 0; rank < ranks; ++rank) visit(block_of_rank(compared, rank, ranks));
}

void ModelContents::write(const Resources& resources, ReservedOutput& output,
                          const MaskReader& mask, const Modes& mask_layout) {
  const Extents& shape = provenance().mask_shape;
  if (output.file() != nullptr) {
    write_archive(*output.file(), resources.device(), archive, mask, mask_layout);
  } else {
    hand_in_the_core(resources.device(), archive.model);
  }
  if (output.file() == nullptr && provenance().missing > 0) {
    for_each_tile(Box::whole(shape), mask_tile(shape, mask_layout, resources.device().traits()),
                  mask_layout, [&](const Box& box) { mask(box, {}); });
  }
  if (output.file() != nullptr)
    fingerprint = fingerprint_of(File(output.temporary(), File::reading));
  resources.peers().broadcast(fingerprint);
  bytes = output.commit();
  path = output.path();
}

}  // namespace pintuck::detail
