#pragma once

#include <string>

namespace pintuck::detail {

/// If the file or folder is in a well-known format that pintuck does not read, throws an error that
/// names it, and the shortest way to convert it.
void refuse_foreign_formats(const std::string& path);

}  // namespace pintuck::detail
