#pragma once

#include "pintuck/archive.hpp"
#include "pintuck/repack/stored_variables.hpp"

namespace pintuck::detail {

/// Tells one input with one request from any other. It holds no path.
std::string job_of(const StoredFile& input, const RepackRequest& request);

inline constexpr const char* job_attribute = "pintuck_job";

}  // namespace pintuck::detail
