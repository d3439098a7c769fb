#pragma once

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// Visits the unfolding along `modes` as matrices of about this many columns. Those that are none
/// where they lie are copied to `packed`.
template <class T>
void for_each_matrix(Device<T>& device, const Tensor<T>& x, const Modes& modes, Index columns,
                     Tensor<T>& packed, const std::function<void(const Tensor<T>&)>& visit);

/// Takes the columns of an unfolding tile by tile, and keeps only a triangular factor. It has the
/// same left singular vectors, to full precision, where a Gram matrix has half the digits.
template <class T>
class ColumnFolder {
 public:
  ColumnFolder(Device<T>& device, Index rows);

  /// Adds the fibers of x along `modes`.
  void add(const Tensor<T>& x, const Modes& modes);
  /// An R with R^T R = A A^T.
  HostMatrix finish();

 private:
  void add_tile(const Tensor<T>& matrix);
  void flush();

  Device<T>& device_;
  Index rows_;
  Index parts_;
  Index tile_columns_;
  Tensor<T> partial_;  ///< for each part a factor, with room for a tile below it
  Tensor<T> packed_;
  int pending_ = 0;
  HostMatrix total_;
};

/// The triangular factor of two such factors stacked.
HostMatrix merge_factors(const HostMatrix& a, const HostMatrix& b);

}  // namespace pintuck::detail
