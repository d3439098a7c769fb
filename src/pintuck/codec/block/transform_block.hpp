#pragma once

#include "pintuck/codec/block/quantiser.hpp"
#include "pintuck/codec/block/transform.hpp"
#include "pintuck/codec/block/values.hpp"

namespace pintuck::detail::codec {

/// A block in the Tucker format, with a rounded core.
template <class T>
struct TransformedBlock {
  coding::Finish finish;
  T scale;
  T mean;  ///< times the scale
  Bases<T> bases = {};
  Quantiser quantiser = {};
  Tensor<T> integers = {};
  Extents used = {};  ///< the core's extents, less the columns of matrices that only zeros meet
  Index nonzeros = 0;
  /// If not 0, each value moves by a whole number of these. It includes the scale.
  T correction_step = 0;
  Tensor<T> corrections = {};
  Index corrected = 0;  ///< how many of them are not 0

  /// The decoded values. They are measured against x unless that is absent.
  coding::Residual decode(Workspace<T>& work, const Tensor<T>& x, const Tensor<T>& y) const;
  coding::Residual correct(Workspace<T>& work, const Tensor<T>& x, const Tensor<T>& y) const;
  /// Returns the bytes of each mode's factor, if it has one.
  std::vector<Bytes> write(Workspaces& spaces, Effort effort, Writer& out) const;
};

template <class T>
void decode_transformed(Workspaces& spaces, bool to_float, Reader& in, const Tensor<T>& out);

}  // namespace pintuck::detail::codec
