#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// Takes the columns of an unfolding tile by tile, and keeps only a square matrix with the same
/// left singular vectors: the Gram matrix, or a triangular factor, which is accurate to full
/// precision.
template <class T>
class ColumnFolder {
 public:
  ColumnFolder(Device<T>& device, Index rows, bool by_qr);

  /// Adds the fibers of x along `modes`.
  void add(const Tensor<T>& x, const Modes& modes);
  /// The Gram matrix's upper triangle, or an R with R^T R = A A^T.
  HostMatrix finish();

 private:
  void add_tile(const Tensor<T>& tile, const Modes& modes, const Modes& others);
  void flush();

  Device<T>& device_;
  Index rows_;
  bool by_qr_;
  Index parts_;
  Index tile_columns_;
  Tensor<T> partial_;  ///< a Gram matrix for each part, or a factor with room for a tile below it
  Tensor<T> packed_;
  int pending_ = 0;
  HostMatrix total_;
};

/// The triangular factor of two such factors stacked.
HostMatrix merge_factors(const HostMatrix& a, const HostMatrix& b);

}  // namespace pintuck::detail
