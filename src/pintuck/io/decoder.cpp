#include "pintuck/io/decoder.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/io/file_source.hpp"
#include "pintuck/io/host_block.hpp"

namespace pintuck::detail {
namespace {

void narrow(Tensor<double>& x, int mode, const Slice& slice) {
  x = x.slice(mode, slice.start, slice.length);
  if (slice.length > 1) x.strides[mode] *= slice.step;
}

/// Slicing a decomposition is slicing the rows of its factors.
Model<double> selected(Model<double> model, const Selection& selection) {
  model.about().shape = lengths_of(selection);
  for (int k = 0; k < count(selection); ++k) {
    if (HTuckerData<double>* t = model.htucker()) {
      narrow(t->nodes[t->tree.leaf(k)], 0, selection[k]);
    } else if (model.tucker()->factors[k].absent()) {
      narrow(model.tucker()->core, k, selection[k]);
    } else {
      narrow(model.tucker()->factors[k], 0, selection[k]);
    }
  }
  return model;
}

/// Long doubles have room for the squares of any double.
struct Sums {
  long double norm = 0;
  long double distance = 0;
  long double scaled_norm = 0;
  long double scaled_distance = 0;
  double max_abs_error = 0;
  Index mask_mismatches = 0;
  Index valid = 0;
};

double relative(long double squared_distance, long double squared_norm) {
  return squared_distance == 0 ? 0
                               : static_cast<double>(std::sqrt(squared_distance / squared_norm));
}

}  // namespace

Decoder::Decoder(Device<double>& device, const Archive<double>& archive, const Selection& selection,
                 MaskReader mask)
    : device_(device),
      provenance_(archive.provenance),
      selection_(selection),
      model_(selected(archive.model, selection)),
      mask_(std::move(mask)) {}

double* Decoder::values(const Box& box, const Modes& layout) {
  staged_.reset();
  const Tensor<double> panel = device_.reuse(buffer_, "pintuck::panel", box.extents, layout);
  model_.expand(device_, box.offsets, panel);
  double* const values = staged_.emplace(device_, panel, Staged<double>::needed).data();
  double* const end = values + box.size();
  if (const std::optional<Scaling>& scaling = provenance_.scaling) {
    const Slice& slice = selection_[scaling->mode];
    for_each_in_slices(box, layout, scaling->mode, [&](Index i, Index at) {
      const Index original = slice.start + i * slice.step;
      values[at] = values[at] * scaling->scale[original] - scaling->shift[original];
    });
  }
  // The true value lies in the range, so this only lowers the error; and readers would take a value
  // outside it for missing.
  const double largest = provenance_.float32_values ? std::numeric_limits<float>::max()
                                                    : std::numeric_limits<double>::max();
  const double low = std::clamp(provenance_.range.low, -largest, largest);
  const double high = std::clamp(provenance_.range.high, -largest, largest);
  std::transform(values, end, values, [=](double x) { return std::min(std::max(x, low), high); });
  if (provenance_.float32_values)
    std::transform(values, end, values, [](double x) { return static_cast<float>(x); });
  if (mask_) put_holes_back(box, layout, values);
  return values;
}

void Decoder::put_holes_back(const Box& box, const Modes& layout, double* values) const {
  // The mask is read in rising order, and walked backwards where the slice runs that way.
  Box rising = box;
  Extents steps;
  Extents strides = dense_strides(box.extents, last_fastest(count(layout)));
  Index first = 0;
  for (int k = 0; k < count(layout); ++k) {
    const Slice& slice = selection_[k];
    const Index last = box.extents[k] - 1;
    rising.offsets[k] = slice.start + (box.offsets[k] + (slice.step < 0 ? last : 0)) * slice.step;
    steps.push_back(std::abs(slice.step));
    if (slice.step > 0) continue;
    first += last * strides[k];
    strides[k] = -strides[k];
  }
  const std::vector<std::uint8_t> mask = mask_(rising, steps);
  for_each_pair(box.extents, strides, dense_strides(box.extents, layout),
                [&](Index from, Index to) {
                  if (mask[first + from] != 0) values[to] = std::nan("");
                });
}

Verdict compare_with(Dataset& dataset, Device<double>& device, const Archive<double>& archive,
                     const MaskReader& mask, Peers& peers, Index tile_entries) {
  const DatasetInfo& info = dataset.info();
  const Extents& shape = archive.model.about().shape;
  if (info.shape != shape)
    fail("the archive has the shape ", shape_text(shape), ", but the input has ",
         shape_text(info.shape));
  const std::optional<Scaling>& scaling = archive.provenance.scaling;
  Decoder decoder(device, archive, parse_selection("", shape), mask);
  Sums mine;
  std::vector<double> original;
  for_each_file_tile(
      info, share_of_file(info, peers.rank(), peers.size()), {}, tile_entries, [&](const Box& box) {
        original.resize(box.size());
        dataset.read(box, original.data());
        const double* decoded = decoder.values(box, info.layout);
        Sums sums = mine;
        for_each_in_slices(box, info.layout, scaling ? scaling->mode : -1, [&](Index i, Index at) {
          if (std::isnan(original[at]) || std::isnan(decoded[at])) {
            sums.mask_mismatches += std::isnan(original[at]) != std::isnan(decoded[at]) ? 1 : 0;
            return;
          }
          const long double x = original[at];
          const long double error = x - decoded[at];
          ++sums.valid;
          sums.norm += x * x;
          sums.distance += error * error;
          sums.max_abs_error = std::max(sums.max_abs_error, std::abs(original[at] - decoded[at]));
          if (!scaling) return;
          const long double weight = 1 / static_cast<long double>(scaling->scale[i]);
          sums.scaled_norm += (x + scaling->shift[i]) * weight * (x + scaling->shift[i]) * weight;
          sums.scaled_distance += error * weight * error * weight;
        });
        mine = sums;
      });
  Sums all;
  for (const Sums& part : peers.from_all(mine)) {
    all = {all.norm + part.norm,
           all.distance + part.distance,
           all.scaled_norm + part.scaled_norm,
           all.scaled_distance + part.scaled_distance,
           std::max(all.max_abs_error, part.max_abs_error),
           all.mask_mismatches + part.mask_mismatches,
           all.valid + part.valid};
  }
  if (std::isinf(all.norm)) survey(dataset, peers, -1, tile_entries);  // names the infinite entry
  const double plain = relative(all.distance, all.norm);
  return {scaling ? relative(all.scaled_distance, all.scaled_norm) : plain, plain,
          all.max_abs_error, all.mask_mismatches, all.valid};
}

}  // namespace pintuck::detail
