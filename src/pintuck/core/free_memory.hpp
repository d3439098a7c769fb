#pragma once

#include <filesystem>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// The bytes of host memory that this process may take, by /proc and /sys under `root`.
Index free_memory(const std::filesystem::path& root = "/");

}  // namespace pintuck::detail
