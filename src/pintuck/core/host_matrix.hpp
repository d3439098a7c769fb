#pragma once

#include <vector>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// A small column-major matrix on the host, in double precision whatever the tensor's scalar.
struct HostMatrix {
  Index rows = 0;
  Index columns = 0;
  std::vector<double> values;

  HostMatrix() = default;
  HostMatrix(Index m, Index n) : rows(m), columns(n), values(m * n) {}

  static HostMatrix identity(Index n) {
    HostMatrix matrix(n, n);
    for (Index i = 0; i < n; ++i) matrix(i, i) = 1;
    return matrix;
  }

  double& operator()(Index i, Index j) { return values[i + j * rows]; }
  double operator()(Index i, Index j) const { return values[i + j * rows]; }

  /// The first n columns, padded with zero columns if there are fewer.
  HostMatrix leading_columns(Index n) const {
    HostMatrix leading = *this;
    leading.columns = n;
    leading.values.resize(rows * n);
    return leading;
  }
  HostMatrix some_rows(Index first, Index n) const {
    HostMatrix part(n, columns);
    for (Index j = 0; j < columns; ++j) {
      for (Index i = 0; i < n; ++i) part(i, j) = (*this)(first + i, j);
    }
    return part;
  }
  /// Overwrites the block that starts at this row and column.
  void put(const HostMatrix& block, Index row, Index column) {
    for (Index j = 0; j < block.columns; ++j) {
      for (Index i = 0; i < block.rows; ++i) (*this)(row + i, column + j) = block(i, j);
    }
  }
  HostMatrix transposed() const {
    HostMatrix result(columns, rows);
    for (Index j = 0; j < columns; ++j) {
      for (Index i = 0; i < rows; ++i) result(j, i) = (*this)(i, j);
    }
    return result;
  }
};

}  // namespace pintuck::detail
