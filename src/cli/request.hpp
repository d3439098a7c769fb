#pragma once

#include "cli/commands.hpp"
#include "pintuck/io/parameter_file.hpp"

namespace pintuck::cli {

/// What compress is to do. The command line goes before a parameter file.
struct Request {
  detail::Target target;
  Options options;
  std::optional<Tree> tree;  ///< present for the htucker format
  std::string scaling;
  int scale_mode;
  double least_scale = 0;
  std::string result_prefix;

  /// Throws for anything that is wrong, before any data is read.
  Request(const Arguments& arguments, const std::optional<detail::Parameters>& parameters,
          const Extents& shape);

  detail::Model<double> decompose(Source& source, const detail::Target& aim,
                                  const Options& how) const;
};

}  // namespace pintuck::cli
