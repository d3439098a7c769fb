#pragma once

// NetCDF's values as JSON, and back.

#include <nlohmann/json.hpp>

#include "pintuck/formats/netcdf/netcdf.hpp"

namespace pintuck::detail::netcdf {

using nlohmann::json;

/// JSON holds UTF-8 only. Bytes in another encoding become {"latin1": text}, which keeps them.
json text_as_json(const std::string& bytes);
std::string text_of(const json& value);
double real_of(const json& value);
/// A name that NetCDF-4 takes. Old files hold others.
std::string legal_name(const std::string& name);

/// `read` copies n values of this type, unconverted. Null for a user-defined type.
json values_of(nc_type type, std::size_t n, const std::function<int(void*)>& read);
/// Calls write(address) with the values in this NetCDF type.
void write_values(nc_type type, const json& values, const std::function<int(const void*)>& write);

/// For an array that has none.
json plain_metadata(const std::string& variable, int order);
json attributes_of(int group, int variable);
/// Whether NetCDF-4 keeps this name for its own attributes.
bool is_reserved(const std::string& attribute);
/// In NetCDF-4, a reserved name gets an underscore at its end.
void put_attributes(int file, int variable, const json& attributes);

}  // namespace pintuck::detail::netcdf
