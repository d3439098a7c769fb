#pragma once

#include "workloads.hpp"

namespace pintuck::perf {

/// A line of a list of fields: NAME SHAPE TOLERANCE ORIGIN. The first index is the fastest. The
/// origin is a file of raw floats beside the list, `turbulence`, or `workload` for one of the
/// suite.
struct Field {
  std::string name;
  Extents shape;
  double tolerance = 0;
  std::string origin;

  bool is_made() const { return origin == "turbulence" || origin == "workload"; }
  /// The shape of a corner of at most this many entries.
  Extents corner(Index most) const;
  /// Writes the corner that has out's shape.
  void fill(Device<double>& device, const Tensor<double>& out) const;
};

std::vector<Field> read_field_list(const std::string& path);

/// The made turbulence is this 200^3 core, times cosines in each mode. Its spectrum falls like
/// k^(-5/3), and dissipates from k = 20.
const std::vector<double>& turbulent_core();

}  // namespace pintuck::perf
