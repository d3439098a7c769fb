#include "pintuck/source/masks.hpp"

#include <cmath>
#include <numeric>

#include "pintuck/core/staged.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

Index position_of(const Extents& index, const Extents& strides) {
  Index at = 0;
  for (int k = 0; k < count(index); ++k) at += index[k] * strides[k];
  return at;
}

/// Calls visit(box, its values, their strides) for parts of this rank's blocks.
template <class Visit>
void sweep_on_the_host(Source<double>& source, const Visit& visit) {
  Device<double>& device = source.device();
  Tensor<double> buffer;
  const auto visit_part = [&](const Box& box, Tensor<double> part) {
    if (const Modes layout = part.layout(); !part.dense(layout)) {
      const Tensor<double> dense = device.reuse(buffer, "pintuck::panel", box.extents, layout);
      device.copy(std::exchange(part, dense), dense);
    }
    visit(box, Staged<double>(device, part, Staged<double>::needed).data(), part.strides);
  };
  source.sweep([&](const Box& box, const Tensor<double>& block) {
    for_each_part(box, block, {}, source.traits().panel_entries, visit_part);
  });
}

void unite_over_ranks(Peers& peers, std::vector<bool>& bits) {
  constexpr Index at_once = 1 << 20;
  const auto size = static_cast<Index>(bits.size());
  for (Index first = 0; peers.size() > 1 && first < size; first += at_once) {
    const auto from = bits.begin() + first;
    std::vector<float> votes(from, from + std::min(at_once, size - first));
    peers.sum(votes.data(), count(votes));
    std::transform(votes.begin(), votes.end(), from, [](float n) { return n > 0; });
  }
}

/// The mask in a shorter shape, if it has that many holes when it is repeated.
std::optional<Mask> mask_in_shape(Source<double>& source, const Extents& shape, double holes) {
  const Extents steps = strides_for(shape);
  std::vector<bool> bits(product(shape));
  sweep_on_the_host(source, [&](const Box& box, const double* values, const Extents& strides) {
    const Index first = position_of(box.offsets, steps);
    for_each_pair(box.extents, steps, strides, [&](Index bit, Index at) {
      if (std::isnan(values[at])) bits[first + bit] = true;
    });
  });
  unite_over_ranks(source.peers(), bits);
  Mask mask(shape, std::move(bits));
  if (static_cast<double>(missing_entries(mask, source.shape())) != holes) return std::nullopt;
  return mask;
}

/// Sets the bits of a box of a mask of this shape where `from`, repeated, has its own set.
void add_holes(const Mask& from, Index first, const Box& box, const Extents& shape,
               std::vector<bool>& bits) {
  if (from.empty()) return;
  const Extents strides = dense_strides(shape, last_fastest(count(shape)));
  const Index corner = position_of(box.offsets, strides);
  const std::vector<bool>& missing = from.missing();
  for_each_pair(box.extents, strides_for(from.shape()), strides, [&](Index bit, Index at) {
    if (missing[first + bit]) bits[corner + at] = true;
  });
}

Extents common_shape(const std::vector<Mask>& masks) {
  Extents shape;
  for (const Mask& mask : masks) {
    shape.resize(std::max(shape.size(), mask.shape().size()), 1);
    for (int k = 0; k < count(mask.shape()); ++k) shape[k] = std::max(shape[k], mask.shape()[k]);
  }
  return shape;
}

}  // namespace

std::optional<Mask> mask_of(Source<double>& source, Index most_bits) {
  // The mask can be constant only along a mode whose slices all have as many holes.
  const int order = source.order();
  Weights holes;
  for (const Index n : source.shape()) holes.emplace_back(n, 0);
  sweep_on_the_host(source, [&](const Box& box, const double* values, const Extents& strides) {
    const Modes layout = layout_of(strides);
    Box fibers = box;
    const Index length = std::exchange(fibers.extents[layout[0]], 1);
    double* along = holes[layout[0]].data() + box.offsets[layout[0]];
    std::vector<Index> in_fiber(fibers.size());
    for (Index& found : in_fiber) {
      Index sum = 0;
      for (Index i = 0; i < length; ++i, ++values) {
        const int is_a_hole = std::isnan(*values) ? 1 : 0;
        along[i] += is_a_hole;
        sum += is_a_hole;
      }
      found = sum;
    }
    for (int level = 1; level < order; ++level) {
      for_each_in_slices(fibers, layout, layout[level], [&](Index i, Index at) {
        holes[layout[level]][i] += static_cast<double>(in_fiber[at]);
      });
    }
  });
  Modes candidates;
  Extents shortest = source.shape();
  for (int k = 0; k < order; ++k) {
    source.peers().sum(holes[k].data(), shortest[k]);
    if (shortest[k] == 1 || !std::equal(holes[k].begin() + 1, holes[k].end(), holes[k].begin()))
      continue;
    candidates.push_back(k);
    shortest[k] = 1;
  }
  const double all = std::accumulate(holes[0].begin(), holes[0].end(), 0.0);
  const auto attempt = [&](const Extents& shape) {
    return product(shape) <= most_bits ? mask_in_shape(source, shape, all) : std::nullopt;
  };
  if (std::optional<Mask> mask = attempt(shortest); mask || candidates.empty()) return mask;
  for (const int k : count(candidates) > 1 ? candidates : Modes()) {
    Extents shape = source.shape();
    shape[k] = 1;
    if (std::optional<Mask> mask = attempt(shape)) return mask;
  }
  return attempt(source.shape());
}

Extents strides_for(const Extents& shape) {
  Extents strides = dense_strides(shape, last_fastest(count(shape)));
  for (int k = 0; k < count(shape); ++k) strides[k] *= shape[k] > 1 ? 1 : 0;
  return strides;
}

Index missing_entries(const Mask& mask, const Extents& shape) {
  if (mask.empty()) return 0;
  return std::count(mask.missing().begin(), mask.missing().end(), true) *
         (product(shape) / product(mask.shape()));
}

std::vector<std::uint8_t> bytes_in(const Mask& mask, const Box& box) {
  std::vector<std::uint8_t> bytes(box.size());
  if (mask.empty() || bytes.empty()) return bytes;
  const Extents steps = strides_for(mask.shape());
  const Index first = position_of(box.offsets, steps);
  const std::vector<bool>& missing = mask.missing();
  for_each_pair(box.extents, steps, dense_strides(box.extents, last_fastest(count(steps))),
                [&](Index bit, Index at) { bytes[at] = missing[first + bit] ? 1 : 0; });
  return bytes;
}

Mask united(const Mask& a, const Mask& b) {
  if (a.empty() || b.empty() || a == b) return a.empty() ? b : a;
  const Extents shape = common_shape({a, b});
  std::vector<bool> bits(product(shape));
  for (const Mask* mask : {&a, &b}) add_holes(*mask, 0, Box::whole(shape), shape, bits);
  return {shape, std::move(bits)};
}

Mask mixed_along(const Mask& mask, int mode, const std::vector<Extents>& sources) {
  if (!changes_along(mask, mode)) return mask;
  const bool are_alike = std::equal(sources.begin() + 1, sources.end(), sources.begin());
  Extents shape = mask.shape();
  shape[mode] = are_alike ? 1 : count(sources);
  std::vector<bool> bits(product(shape));
  const Index step = strides_for(mask.shape())[mode];
  Box slice = Box::whole(shape);
  slice.extents[mode] = 1;
  for (Index& i = slice.offsets[mode]; i < shape[mode]; ++i) {
    for (const Index from : sources[i]) add_holes(mask, from * step, slice, shape, bits);
  }
  return {shape, std::move(bits)};
}

Mask taken_along(const Mask& mask, int mode, const Extents& indices) {
  if (!changes_along(mask, mode)) return mask;
  std::vector<Extents> sources;
  sources.reserve(indices.size());
  for (const Index i : indices) sources.push_back({i});
  return mixed_along(mask, mode, sources);
}

Mask with_modes(const Mask& mask, const Modes& kept) {
  return mask.empty() ? mask : Mask(select(mask.shape(), kept), mask.missing());
}

Mask joined(const std::vector<Mask>& masks, const Extents& lengths, int mode) {
  if (std::equal(masks.begin() + 1, masks.end(), masks.begin()) && !changes_along(masks[0], mode))
    return masks[0];
  Extents shape = common_shape(masks);
  shape[mode] = std::accumulate(lengths.begin(), lengths.end(), Index{0});
  std::vector<bool> bits(product(shape));
  Box part = Box::whole(shape);
  for (int i = 0; i < count(masks); part.offsets[mode] += lengths[i++]) {
    part.extents[mode] = lengths[i];
    add_holes(masks[i], 0, part, shape, bits);
  }
  return {shape, std::move(bits)};
}

}  // namespace pintuck::detail
