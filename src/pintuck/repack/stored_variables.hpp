#pragma once

#include "pintuck/core/box.hpp"

#include <memory>

namespace pintuck::detail {

/// A variable as its file holds it, with no unpacking and no mask.
struct StoredVariable {
  std::string path;
  Extents shape;
  Index width = 0;       ///< of an entry, in bytes
  bool is_real = false;  ///< float or double
  bool big_endian = false;
  bool is_coordinate = false;

  /// Opens it for reading row after row, with a cache of up to this many bytes. Floats come as
  /// floats, and doubles as doubles.
  std::function<std::function<void(const Box&, void*)>(Index cache)> open = {};
};

/// All those of a NetCDF or HDF5 file.
std::vector<StoredVariable> stored_variables(const std::string& path);

}  // namespace pintuck::detail
