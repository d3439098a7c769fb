#pragma once

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// A list of multi-indices, one after another.
struct Points {
  int order = 1;
  Extents indices = {};

  Index size() const { return static_cast<Index>(indices.size()) / order; }
  const Index* operator[](Index i) const { return indices.data() + i * order; }
  Index* operator[](Index i) { return indices.data() + i * order; }
  Extents at(Index i) const { return {(*this)[i], (*this)[i] + order}; }
  void add(const Index* point) { indices.insert(indices.end(), point, point + order); }
  void add(const Points& more) {
    indices.insert(indices.end(), more.indices.begin(), more.indices.end());
  }
  /// `other`, with the indices that `point` has in these modes.
  void add_joined(const Index* point, const Modes& modes, const Index* other) {
    add(other);
    for (const int k : modes) (*this)[size() - 1][k] = point[k];
  }
  Points part(Index first, Index n) const { return {order, {(*this)[first], (*this)[first + n]}}; }
};

}  // namespace pintuck::detail
