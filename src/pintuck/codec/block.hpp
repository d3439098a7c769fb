#pragma once

#include "pintuck/codec/bytes.hpp"
#include "pintuck/codec/workspace.hpp"
#include "pintuck/core/options.hpp"
#include "pintuck/prepare/survey.hpp"

namespace pintuck::detail::codec {

/// No block has more entries.
inline constexpr Index largest_block = Index{1} << 24;
/// Up to this size, the encoder searches harder.
inline constexpr Index small_block = Index{1} << 21;

/// A block's first byte holds its form and these flags.
enum class Form : std::uint8_t { constant, transformed, lattice, packed };
inline constexpr unsigned form_bits = 3;
inline constexpr unsigned has_holes_flag = 4;
inline constexpr unsigned in_double_flag = 8;

/// What is known of how the values were stored before.
struct Precision {
  double epsilon = 0;  ///< of a floating-point type
  double origin = 0;   ///< integers, packed or not, lie at the origin plus multiples of the step
  double step = 0;
};

/// The share of a squared error that a search must reach, and the tries that it has.
struct Effort {
  double least_share = 0;
  int tries = 0;
};

/// With none of the first three, the block is stored without loss.
struct Goal {
  std::optional<long double> squared_error;
  std::optional<double> max_error;
  Extents ranks;
  Options options;
  Precision precision;
  Effort effort;
  bool from_wavelets = false;
};

struct CodedBlock {
  Bytes bytes;
  long double squared_error = 0;
  double largest_error = 0;
  double margin = 0;   ///< the RMS by which another backend may decode differently
  Extents ranks = {};  ///< of the core, if there is one

  Index size() const { return static_cast<Index>(bytes.size()); }
};

/// A block on its way to bytes, in the precision in which it is coded.
template <class T>
struct Block {
  Tensor<T> x;
  Statistics valid;
  coding::Finish finish;
  double scale;  ///< a power of two that brings its variation near 1; sums of squares include it
  Bytes mask;

  double peak() const { return std::max(-valid.low, valid.high); }
  /// The gap between the numbers that its largest values are rounded to.
  double spacing() const {
    using Float = std::numeric_limits<float>;
    using Double = std::numeric_limits<double>;
    return finish.to_float ? peak() * Float::epsilon() + Float::denorm_min()
                           : peak() * Double::epsilon() + Double::denorm_min();
  }
  double scaled_squares(long double squares) const {
    return static_cast<double>(squares * scale * scale);
  }
  Writer start(Form form) const {
    Writer out;
    out.byte(static_cast<unsigned>(form) | (valid.valid < x.size() ? has_holes_flag : 0) |
             (std::is_same_v<T, double> ? in_double_flag : 0));
    return out;
  }
  CodedBlock result(Writer out, const coding::Misfit& misfit) const {
    return {std::move(out.bytes), static_cast<long double>(misfit.squares) / scale / scale,
            misfit.largest / scale};
  }
};

inline void add(coding::Misfit& sum, const coding::Misfit& part) {
  sum = {sum.squares + part.squares, std::max(sum.largest, part.largest)};
}

inline void keep_smaller(std::optional<CodedBlock>& best, std::optional<CodedBlock> other) {
  if (other && (!best || other->size() < best->size())) best = std::move(other);
}

/// In these three, a block is dense with the first index fastest, and has no mode of length 1
/// unless that is its only one.
template <class V>
Statistics survey_block(Workspace<V>& work, const Tensor<V>& x);
/// In whichever form is smallest.
template <class V>
CodedBlock encode_block(Workspaces& spaces, const Tensor<V>& x, const Statistics& valid,
                        const Goal& goal);
template <class V>
void decode_block(Workspaces& spaces, const Bytes& bytes, const Tensor<V>& out);

}  // namespace pintuck::detail::codec
