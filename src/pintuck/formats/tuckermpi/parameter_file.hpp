#pragma once

// TuckerMPI's parameter files and input lists.

#include "pintuck/tuckermpi.hpp"

namespace pintuck::detail {

TuckerMpiParameters parse_parameters(const std::string& contents);

/// TuckerMPI looks for a file in the working directory. Beside the file that names it is the other
/// natural place.
std::string located(const std::string& path, const std::string& named_in);

std::vector<std::string> read_input_list(const std::string& path);
/// One path on each line.
std::vector<std::string> parse_input_list(const std::string& contents);

}  // namespace pintuck::detail
