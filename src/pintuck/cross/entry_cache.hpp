#pragma once

#include <functional>

#include "pintuck/core/host_matrix.hpp"
#include "pintuck/core/points.hpp"

namespace pintuck::detail::cross {

/// The entries that take their indices in `modes` from a row, and the others from a column.
struct Crossing {
  const Points& rows;
  const Modes& modes;
  const Points& columns;
};

/// Stands for a point's indices in some modes. Those of disjoint modes add up to that of all, and
/// with 128 bits no two points share one.
struct Key {
  std::uint64_t low = 0;
  std::uint64_t high = 0;

  static Key of(const Index* point, const Modes& modes);
  Key operator+(const Key& other) const { return {low + other.low, high + other.high}; }
  bool operator==(const Key& other) const { return low == other.low && high == other.high; }
};

struct OutOfEvaluations {};

/// Evaluates no entry twice, and those that are new in one batch.
class EntryCache {
 public:
  using Evaluate = std::function<std::vector<double>(const Points&)>;

  EntryCache(Extents shape, Evaluate evaluate)
      : shape_(std::move(shape)), evaluate_(std::move(evaluate)), slots_(1 << 12, empty) {}

  /// A call that would exceed it evaluates nothing, and throws OutOfEvaluations.
  Index limit = 0;

  Index evaluations() const { return static_cast<Index>(values_.size()); }
  std::vector<HostMatrix> at(const std::vector<Crossing>& crossings);
  std::vector<double> at(const Points& points);

  /// Whether they are so large a part of the tensor that their own errors matter.
  bool are_a_large_part() const;
  /// Only then: some of the entries, in the order of their evaluation.
  Points points(Index first, Index n) const;
  const std::vector<double>& values() const { return values_; }
  /// Whether it was one of the first so many.
  bool was_among(const Index* point, Index first_entries);

 private:
  static constexpr Index empty = -1;
  Index& slot_of(const Key& key);
  void index_the_keys(std::size_t slots);

  Extents shape_;
  Evaluate evaluate_;
  std::vector<Key> keys_;
  std::vector<double> values_;
  Extents positions_;  ///< with the last index fastest; empty for a tensor of too many entries
  Extents slots_;      ///< an open hash table of places in those two
};

}  // namespace pintuck::detail::cross
