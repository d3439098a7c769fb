#pragma once

// The weights, the mask and the scaling, which archives and the states of histories store alike.

#include "pintuck/archive/hdf5_archive.hpp"
#include "pintuck/archive/hdf5_arrays.hpp"

namespace pintuck::detail {

void write_weights(hid_t file, const Domain& domain);
/// Without a mask.
Domain read_weights(const CheckedReader& reader, const Extents& shape);

void write_scaling(hid_t file, const Scaling& scaling);
std::optional<Scaling> read_scaling(const CheckedReader& reader, const Extents& shape);

/// Asks for every tile of a mask of this shape once.
void write_mask(hid_t file, const Extents& shape, const MaskReader& mask, const Modes& layout,
                const DeviceTraits& traits);
/// The tensor's shape, with 1 where the mask is stored only once.
Extents stored_mask_shape(const CheckedReader& reader, const Extents& shape);
Mask read_mask(const CheckedReader& reader, const Extents& shape);

}  // namespace pintuck::detail
