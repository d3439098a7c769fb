#pragma once

#include <map>

#include "pintuck/repack/stored_variables.hpp"

namespace pintuck::detail {

/// The variables that say where the data lies, by their names and by what others say of them. Each
/// comes with the reason.
std::map<std::string, std::string> geometry_of(const StoredFile& file);

/// Why an array of numbers that no convention names seems to be geometry or metadata all the same:
/// from its attributes, its shape and its values. Empty for a field.
std::string sign_of_metadata(const StoredFile& file, const StoredVariable& v);

}  // namespace pintuck::detail
