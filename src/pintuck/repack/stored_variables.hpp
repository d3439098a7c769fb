#pragma once

#include <memory>
#include <set>

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/box.hpp"
#include "pintuck/formats/decoding.hpp"

namespace pintuck::detail {

/// A variable as its file holds it, with no unpacking and no mask.
struct StoredVariable {
  using Read = std::function<void(const Box&, void*)>;

  std::string path;
  Extents shape;
  Index width = 0;  ///< of an entry, in bytes
  /// Of floats, doubles and integers, in the byte order in which they are read.
  std::optional<ScalarType> type = {};
  Decoding::Lookup attribute = {};
  /// Opens it for reading row after row, with a cache of up to this many bytes.
  std::function<Read(Index cache)> open = {};
  std::optional<double> fill = {};  ///< what entries hold that were never written, unless that is 0
  bool is_a_dimension = false;
  bool has_steps = false;  ///< its first dimension is unlimited
  Index stored_bytes = 0;
  std::vector<unsigned> pintuck_parameters = {};  ///< if it has that filter

  Index entries() const { return saturating_product(shape); }
};

/// A NetCDF or HDF5 file, which stays open while any of these functions lives.
struct StoredFile {
  std::string path;
  bool is_classic = false;
  Decoding::Lookup attribute;
  std::vector<StoredVariable> variables;
  std::set<std::string> sources;  ///< the other files that its virtual and external datasets name

  explicit StoredFile(const std::string& file);
  static bool is_one(const std::string& file);
};

}  // namespace pintuck::detail
