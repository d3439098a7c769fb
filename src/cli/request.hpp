#pragma once

// From the command line to the library's arguments. The command line goes before a parameter file.

#include "cli/arguments.hpp"
#include "pintuck/archive.hpp"
#include "pintuck/tuckermpi.hpp"

namespace pintuck::cli {

using Parameters = std::optional<TuckerMpiParameters>;

Parameters parameters_of(const Arguments& arguments);
InputFiles files_of(const Arguments& arguments, const Parameters& parameters);
Target target_of(const Arguments& arguments, const Parameters& parameters = {});
/// The error that was asked for, if any.
std::optional<Target> error_of(const Arguments& arguments);
Options options_of(const Arguments& arguments);
RepackRequest repack_request_of(const Arguments& arguments);
/// Present for the htucker format.
Weights weights_of(const Context& context, const Arguments& arguments, const Extents& shape);
std::optional<Tree> tree_of(const Arguments& arguments, int order);
Request request_of(const Arguments& arguments, const Parameters& parameters, int order);
RawOrder order_of(const Arguments& arguments);
/// Empty for empty text.
Extents integers_in(const std::string& list, const char* option);

}  // namespace pintuck::cli
