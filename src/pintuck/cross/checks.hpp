#pragma once

#include "pintuck/cross/entry_cache.hpp"
#include "pintuck/cross/nested_bases.hpp"

namespace pintuck::detail::cross {

/// Random entries, from which the error of an approximation is estimated.
struct Checks {
  Points points;
  std::vector<double> values = {};
  std::vector<double> densities = {};  ///< by which they were drawn
  Index draws = 0;    ///< that each entry's square over its density is averaged over
  Index certain = 0;  ///< the first so many were not drawn, and add no spread
  bool is_whole = false;

  /// `points` should be a multiple of the kinds of draws.
  static Checks drawn(const NestedBases& by, Index points, Draws& draws, EntryCache& cache);
  /// Random draws miss an error that lies in a few entries. So this adds the surroundings of sharp
  /// peaks, and all known entries if they are a large part of the tensor.
  static Checks thorough(const NestedBases& by, Index points, Draws& draws, EntryCache& cache);
  void add(const Checks& more);

  struct Verdict {
    double error;  ///< relative, with a margin from the spread; 1 for a fit of zeros
    Points worst;
  };
  Verdict judge(const NestedBases& t, Index worst_points) const;
};

}  // namespace pintuck::detail::cross
