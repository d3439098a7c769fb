#pragma once

// Exact copies of a file's structure, in which some variables are left for the filter.

#include <map>

#include "pintuck/chunks.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"

namespace pintuck::detail {

/// By path. These get the filter and their chunks, and no values yet.
using ChunkFormats = std::map<std::string, ChunkFormat>;

void copy_hdf5(const std::string& input, const OutputFile& output, const ChunkFormats& coded);
/// Into NetCDF-4. Returns the attributes that had to be renamed.
std::vector<std::string> copy_classic_netcdf(const std::string& input, const OutputFile& output,
                                             const ChunkFormats& coded);

/// The file's own name of a NetCDF-4 variable, which differs if a dimension has taken the plain
/// one.
std::string stored_name(hid_t file, const std::string& path);

}  // namespace pintuck::detail
