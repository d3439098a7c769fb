#pragma once

#include <netcdf.h>

#include <array>
#include <string>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"

// What the NetCDF reader and writer share.
namespace pintuck::detail::netcdf {

inline void check(int status) {
  if (status != NC_NOERR) fail(nc_strerror(status));
}

/// Closes its file, quietly.
struct OpenFile {
  int id = -1;

  OpenFile() = default;
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;
  ~OpenFile() {
    const hdf5::Quiet quiet;
    if (id >= 0) nc_close(id);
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
  /// Empty if there is no such text attribute.
  std::string text_attribute(const char* attribute) const;
  /// The variables that its attributes name as coordinates, cell bounds or a grid mapping.
  std::vector<std::string> companions() const;
};

/// The variable's dimensions, attributes and coordinates, and the file's attributes, as JSON.
std::string describe(int file, const Variable& variable);

}  // namespace pintuck::detail::netcdf
