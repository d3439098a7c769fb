#pragma once

// The steps from data to a .ptk file.

#include "pintuck/archive/contents.hpp"

namespace pintuck::detail {

/// Throws for anything that is wrong with a request, before any data is read.
void check_coded_request(const DatasetInfo& info, const Request& request);

std::shared_ptr<const Contents> compress_to_stream(const Resources& resources,
                                                   const OpenInput& input, Request request,
                                                   ReservedOutput& output, Seconds& seconds);

/// Adds the input as one step, and flushes it.
void append_to_series(const Resources& resources, OpenInput input, const std::string& path,
                      const Coding& given, std::optional<double> time, std::optional<Index> after);

}  // namespace pintuck::detail
