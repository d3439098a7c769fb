#pragma once

// TuckerMPI's parameter files and input lists.

#include <optional>

#include "pintuck/core/options.hpp"

namespace pintuck::detail {

struct Parameters {
  Extents shape;
  Extents ranks;
  std::optional<double> tolerance;
  Modes mode_order;
  bool by_qr = false;
  std::string input_list = "raw.txt";
  std::string scaling;  ///< max, minmax, standard, or empty
  int scale_mode = 0;
  double least_deviation = 1e-9;
  std::string result_prefix;  ///< empty unless result files are asked for
  std::vector<std::string> unsupported_keys;
};

Parameters parse_parameters(const std::string& contents);

/// One path on each line.
std::vector<std::string> parse_input_list(const std::string& contents);

}  // namespace pintuck::detail
