#pragma once

#include "pintuck/cross/entry_cache.hpp"
#include "pintuck/cross/nested_bases.hpp"

namespace pintuck::detail::cross {

struct Goal {
  double tolerance;  ///< 0 for the best that the caps allow
  Extents caps;      ///< by node
  double epsilon;    ///< of the function's values
  Points start_points;
  Index most_evaluations;
  std::uint64_t seed;
};

struct Found {
  NestedBases fit;
  double error;  ///< an estimate, from entries that nothing was chosen by
  Index evaluations;
  bool ran_out;
  /// All entries, with the last index fastest, if the fit has failed a check of them all.
  std::vector<double> whole = {};
};

/// Sweeps until the estimate leaves some of the tolerance for a truncation, or no longer falls.
Found search(const Extents& shape, const Tree& tree, const Goal& goal,
             const EntryCache::Evaluate& evaluate, const host::Workers& workers);

}  // namespace pintuck::detail::cross
