#pragma once

// How far rounding can move a result. On constant data all roundings of a sum lean the same way, so
// a sum of n terms is off by up to n epsilon / 4, not by its square root. Kernels therefore sum in
// blocks, and the bounds here count the longest chain of additions that this leaves.

#include <algorithm>
#include <cmath>
#include <limits>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// No kernel adds more terms than this in one running sum.
inline constexpr Index longest_run = 512;
/// A TTM adds its runs to the result one by one, and takes no fewer terms than this in a run.
inline constexpr Index shortest_run = 32;
/// A longer contraction is cut in halves, again and again, and the halves are added.
inline constexpr Index longest_chain_of_runs = 32768;

/// The additions that a term goes through in a contraction of this length.
inline double summation_depth(Index length) {
  const Index runs = std::min(length, longest_chain_of_runs) / shortest_run;
  return static_cast<double>(std::min(length, longest_run) + runs) +
         std::log2(static_cast<double>(length));
}

/// What rounding can add to a squared relative error that comes from a difference of norms, after
/// contractions of these lengths whose result was added up from this many pieces. For each
/// addition, half an epsilon is the core's square, and a quarter each the basis and the norm.
template <class T>
double rounding_slack(const Extents& lengths, Index pieces = 1) {
  constexpr double for_the_norms = 24;
  constexpr double for_each_product = 4;
  // Short sums of squares are collected in double, a tile at a time.
  constexpr double for_a_tile = 256 * std::numeric_limits<double>::epsilon();
  double units = for_the_norms + 0.5 * static_cast<double>(pieces);
  for (const Index length : lengths) units += for_each_product + summation_depth(length);
  return units * std::numeric_limits<T>::epsilon() + for_a_tile;
}

/// How far contractions of these lengths can move a tensor, relative to its norm.
template <class T>
double rounding_distance(const Extents& lengths) {
  return rounding_slack<T>(lengths) / 2;
}

/// What rounding its arrays to float32 can do to a decomposition, relative to its norm.
inline double float32_storage_distance(const Extents& ranks) {
  double units = 1;
  for (const Index rank : ranks) units += std::sqrt(static_cast<double>(rank));
  constexpr double second_order_terms = 1.01;
  return second_order_terms * units * std::numeric_limits<float>::epsilon() / 2;
}

/// The largest squared norm that leaves room for the squares and sums of the algorithms.
template <class T>
inline constexpr double largest_safe_square = sizeof(T) == sizeof(float) ? 1e30 : 1e250;
/// The smallest mean square whose rounding errors can still be squared.
template <class T>
inline constexpr double smallest_safe_square = sizeof(T) == sizeof(float) ? 1e-20 : 1e-200;

}  // namespace pintuck::detail
