#pragma once

// NetCDF metadata travels as JSON text; docs/formats/archive.md gives its layout.

#include "pintuck/formats/dataset.hpp"

namespace pintuck::detail {

/// With a checksum for each attachment, so that equal metadata means equal values.
std::string comparable_metadata(const DatasetInfo& info);

bool has_coordinate(const std::string& metadata, const std::string& name);

/// What two members of a stack agree on.
std::string common_metadata(const std::string& a, const std::string& b);

/// Without the coordinates whose values are attachments, but for those that `holder` has too.
std::string with_attachments_of(const std::string& metadata, const std::string& holder);

/// With a new dimension, whose coordinate holds the labels if there are any.
std::string stacked_metadata(const std::string& metadata, bool as_last_mode,
                             const std::string& dimension, const std::vector<std::string>& labels);

/// Sets the metadata and the attachments of members that follow each other along their first mode.
/// `info` starts as the first one's, and `of_each` holds every one's comparable metadata.
void join_metadata(const std::vector<StackMember>& members, const std::vector<std::string>& of_each,
                   DatasetInfo& info);

struct StepTime {
  double value;
  std::string meaning;  ///< its units and its calendar, as attributes
};
/// If a coordinate holds one time. That of a forecast is the time that it is valid for.
std::optional<StepTime> time_of_a_step(const std::string& metadata);
/// With a coordinate of times along the first dimension.
std::string with_times(const std::string& metadata, int order, const std::vector<double>& times,
                       const std::string& meaning);

/// In its own type, last index fastest.
std::vector<std::byte> values_of_a_coordinate(const std::string& metadata,
                                              const Attachments& attachments,
                                              const std::string& name);

/// Empty if the metadata is.
std::vector<std::string> dimension_names(const std::string& metadata);

}  // namespace pintuck::detail
