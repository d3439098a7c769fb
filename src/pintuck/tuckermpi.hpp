#pragma once

#include "pintuck/core/options.hpp"

namespace pintuck {

/// What a parameter file of TuckerMPI asks for.
struct TuckerMpiParameters {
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

TuckerMpiParameters read_tuckermpi_parameters(const std::string& path);

}  // namespace pintuck
