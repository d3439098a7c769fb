#pragma once

#include "pintuck/formats/decoding.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"

namespace pintuck::detail::hdf5 {

/// The numbers and texts that a dataset and its file have as attributes, as NetCDF metadata. Empty
/// if there are none.
std::string metadata_of(hid_t file, hid_t dataset, const std::string& name);

Decoding::Lookup attribute_lookup(hid_t object);

}  // namespace pintuck::detail::hdf5
