#pragma once

#include <map>

#include "pintuck/repack/stored_variables.hpp"

namespace pintuck::detail {

/// The variables that say where the data lies, and so must stay exact. Each comes with the reason.
std::map<std::string, std::string> geometry_of(const StoredFile& file);

}  // namespace pintuck::detail
