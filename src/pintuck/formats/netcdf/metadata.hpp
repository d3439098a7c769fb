#pragma once

// NetCDF metadata travels as JSON text; docs/archive.md gives its layout.

#include "pintuck/formats/dataset.hpp"

namespace pintuck::detail {

/// With a checksum for each attachment, so that equal metadata means equal values.
std::string comparable_metadata(const DatasetInfo& info);

bool has_coordinate(const std::string& metadata, const std::string& name);

/// What two members of a stack agree on.
std::string common_metadata(const std::string& a, const std::string& b);

/// With a new dimension, whose coordinate holds the labels if there are any.
std::string stacked_metadata(const std::string& metadata, bool as_last_mode,
                             const std::string& dimension, const std::vector<std::string>& labels);

/// Empty if the metadata is.
std::vector<std::string> dimension_names(const std::string& metadata);

}  // namespace pintuck::detail
