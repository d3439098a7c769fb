#pragma once

// The forms that hold a block's values themselves.

#include "pintuck/codec/block/block.hpp"

namespace pintuck::detail::codec {

/// A block on its way to bytes, in the precision in which it is coded.
template <class T>
struct Block {
  Tensor<T> x;
  Statistics valid;
  coding::Finish finish;
  double scale;  ///< a power of two that brings its variation near 1; sums of squares include it
  Bytes mask;

  bool has_holes() const { return valid.valid < x.size(); }
  double peak() const { return std::max(-valid.low, valid.high); }
  /// The gap between the numbers that its largest values are rounded to.
  double spacing() const {
    using Float = std::numeric_limits<float>;
    using Double = std::numeric_limits<double>;
    return finish.to_float ? peak() * Float::epsilon() + Float::denorm_min()
                           : peak() * Double::epsilon() + Double::denorm_min();
  }
  /// The sum over the valid entries that has this root mean square.
  double scaled_squares(double rms) const {
    return static_cast<double>(valid.valid) * (rms * scale) * (rms * scale);
  }
  Writer start(Form form) const {
    Writer out;
    out.byte(static_cast<unsigned>(form) | (has_holes() ? has_holes_flag : 0) |
             (std::is_same_v<T, double> ? in_double_flag : 0));
    return out;
  }
  CodedBlock result(Writer out, const coding::Residual& r) const {
    return {std::move(out.bytes),
            EntryErrors::of_sums(valid.valid, r.squares, r.largest, r.sum, scale),
            {},
            r.moved_low,
            r.moved_high};
  }
};

/// In the form that samples, or at the best effort trials, show to be smallest.
template <class V>
CodedBlock encode_values(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                         const Goal& goal);
/// `first` is the block's first byte.
template <class V>
void decode_values(Workspaces& spaces, unsigned first, Reader& in, const Tensor<V>& out);

/// An array of 0 and 1, which is changed. Returns the differences that it took.
template <class T>
Lorenzo write_mask(Workspace<T>& work, const Tensor<T>& mask, Effort effort, Writer& out,
                   std::optional<Lorenzo> lorenzo = std::nullopt);
template <class T>
Tensor<T> read_mask(Workspace<T>& work, const Extents& extents, Reader& in);
/// Where x has this value, or is NaN if that is the value.
template <class T>
Tensor<T> mask_of(Workspace<T>& work, const Tensor<T>& x, double value);

}  // namespace pintuck::detail::codec
