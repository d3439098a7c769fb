#pragma once

#include <netcdf.h>
#include <netcdf_filter.h>

#include <array>
#include <string>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"

// What the NetCDF reader and writer share.
namespace pintuck::detail::netcdf {

inline void check(int status) {
  if (status == NC_NOERR) return;
  // NetCDF hides why HDF5 has failed.
  const bool is_full = errno == ENOSPC || errno == EFBIG || errno == EDQUOT;
  if (is_full) hdf5::has_a_broken_file = true;
  fail(nc_strerror(is_full && (status == NC_EHDFERR || status == EACCES) ? errno : status));
}

/// Closes its file, quietly.
struct OpenFile {
  int id = -1;
  std::shared_ptr<hdf5::BuiltInFilters> filters = hdf5::BuiltInFilters::shared();

  OpenFile() = default;
  explicit OpenFile(const std::string& path);
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  ~OpenFile() {
    const hdf5::Quiet quiet;
    if (id >= 0 && nc_close(id) != NC_NOERR) hdf5::has_a_broken_file = true;
  }
};

inline std::vector<std::size_t> sizes(const Extents& values) {
  std::vector<std::size_t> result(values.begin(), values.end());
  result.push_back(0);  // so that a scalar's is not null
  return result;
}

/// Calls visit with a value of the C++ type that holds this atomic NetCDF type.
template <class Visit>
void with_type(nc_type type, const Visit& visit) {
  if (type == NC_BYTE) return visit(std::int8_t{});
  if (type == NC_CHAR || type == NC_UBYTE) return visit(std::uint8_t{});
  if (type == NC_SHORT) return visit(std::int16_t{});
  if (type == NC_USHORT) return visit(std::uint16_t{});
  if (type == NC_INT) return visit(std::int32_t{});
  if (type == NC_UINT) return visit(std::uint32_t{});
  if (type == NC_INT64) return visit(std::int64_t{});
  if (type == NC_UINT64) return visit(std::uint64_t{});
  if (type == NC_FLOAT) return visit(float{});
  if (type == NC_DOUBLE) return visit(double{});
  if (type == NC_STRING) return visit(static_cast<char*>(nullptr));
  fail("the NetCDF type ", type, " is not supported");
}

using Name = std::array<char, NC_MAX_NAME + 1>;

Index type_bytes(nc_type type);

/// An attribute that names other variables, by the CF conventions.
struct Link {
  const char* attribute;
  bool to_coordinates;

  /// Empty for a word such as "area:". In a grid mapping, that too is a variable.
  std::string variable_in(const std::string& word) const {
    if (word.back() != ':') return word;
    return attribute == std::string("grid_mapping") ? word.substr(0, word.size() - 1) : "";
  }
};

inline constexpr std::array<Link, 13> links{{{"coordinates", true},
                                             {"bounds", true},
                                             {"climatology", true},
                                             {"edges", true},
                                             {"grid_mapping", true},
                                             {"node_coordinates", true},
                                             {"formula_terms", false},
                                             {"cell_measures", false},
                                             {"ancillary_variables", false},
                                             {"geometry", false},
                                             {"node_count", false},
                                             {"part_node_count", false},
                                             {"interior_ring", false}}};

/// Empty if there is no such text attribute.
std::string text_attribute(int group, int id, const char* attribute);
Decoding::Lookup attribute_lookup(int group, int id);

struct Variable {
  int group;
  int id;
  std::string name;
  nc_type type = NC_NAT;
  std::vector<int> dimensions;
  std::vector<std::string> dimension_names;
  Extents shape;

  Variable(int group_id, int variable_id);
  bool is_numeric() const { return type != NC_CHAR && type < NC_STRING; }
  ScalarType scalar_type() const;
  /// Bytes have none, by NetCDF's own rule: they have too few values to spare one.
  std::optional<double> default_fill() const;
  std::string text_attribute(const char* attribute) const {
    return netcdf::text_attribute(group, id, attribute);
  }
  /// The names and paths that its links hold.
  std::vector<std::string> companions(bool coordinates_only = false) const;
  /// The variable that a name or a path means, seen from this one.
  std::optional<Variable> find(const std::string& path) const;
  /// Empty if it is stored in one piece.
  Extents chunk() const;
  void keep_chunks(Index chunks) const;
  /// Names a missing filter, if that is why a read has failed.
  void check_read(int status) const;
};

/// Those of all groups, by path. Throws if the file is truncated.
std::vector<std::pair<std::string, Variable>> variables_of(const OpenFile& file,
                                                           const std::string& path);

/// Sets the metadata and the attachments: all that the variable needs to be understood.
void describe(const std::shared_ptr<OpenFile>& file, const std::string& path,
              const Variable& variable, DatasetInfo& info);

}  // namespace pintuck::detail::netcdf
