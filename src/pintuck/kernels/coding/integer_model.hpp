#pragma once

// How one integer becomes bits, given the sizes of its neighbours. See docs/formats/stream.md.

#include "pintuck/kernels/coding/range_coder.hpp"

namespace pintuck::detail::coding {

/// The logarithm in eighths of an octave.
inline int eighths(std::uint64_t x) {
  const int octave = log2_of(x);
  return 8 * octave + static_cast<int>(x << (63 - octave) >> 60 & 7);
}

// NOLINTBEGIN(modernize-avoid-c-arrays): the hot loops index them directly
template <class I>
class IntegerModel {
 public:
  using U = std::make_unsigned_t<I>;
  /// A mean size of 1 has this level, and each level is half an octave.
  static constexpr int level_of_one = 14;
  static constexpr int group = 16;

  IntegerModel() {
    for (int c = 0; c < contexts; ++c) {
      // About the probabilities of a Laplace distribution whose mean size is `mean` / 512.
      const std::uint32_t mean = (c % 2 == 0 ? 5U : 7U) << (c / 2);
      Context& context = contexts_[c];
      context.nonzero = {mean, mean + 300};
      for (Probability& more : context.more)
        more = c < level_of_one ? Probability{mean, mean + 700} : Probability{1, 2};
      context.longer = context.top[0] = context.top[1] = {1, 2};
    }
    for (Probability& negative : negative_) negative = {1, 2};
    any_[0] = {1, 32};
    any_[1] = {1, 8};
  }

  static U size_of(I value) {
    return value < 0 ? 0 - static_cast<U>(value) : static_cast<U>(value);
  }

  /// Whether a group in empty surroundings holds anything.
  template <class Coder>
  bool any(Coder& coder, bool has_parents, bool any) {
    return coder.bit(any_[has_parents ? 1 : 0], any);
  }

  /// From the weighted sum of the neighbours' sizes.
  static int level_of(U sum, int level_shift) {
    return sum == 0 ? 0 : (eighths(sum) + level_shift) / 4;
  }
  /// The same for a loop in vectors. A float has the logarithm in its bits, and with one bit
  /// cleared, its rounding cannot reach them.
  static int level_in_vectors(U sum, int level_shift) {
    if constexpr (sizeof(U) > sizeof(float)) {
      return level_of(sum, level_shift);
    } else {
      const auto bits = same_bits<std::int32_t>(static_cast<float>(sum & ~(sum >> 8)));
      return greater((bits >> 20) - 8 * 127 + level_shift, 0) >> 2;
    }
  }

  static int context_of(int level) { return lesser(level, contexts - 2 + (level & 1)); }
  /// All but so many low bits are counted up to.
  static int shift_of(int level) { return greater(level - level_of_one, 0) >> 1; }
  /// Of two neighbours, which hint at an entry's sign.
  static int signs_of(I before, I above) { return 4 + sign(before) + 3 * sign(above); }

  template <class Coder>
  I code(Coder& coder, I value, int context, int shift, int signs) {
    if (!coder.bit(contexts_[context].nonzero, value != 0)) return 0;
    const U size = 1 + excess(coder, contexts_[context], size_of(value) - 1, shift);
    const bool negative = coder.even_bit(negative_[signs], value < 0);
    return static_cast<I>(negative ? 0 - size : size);
  }

  /// The arguments of `code`, which an encoder can find in vectors.
  struct Group {
    I values[group];
    int contexts[group];
    int shifts[group];
    int signs[group];
  };
  // These are not inlined and copy the coder, so that it stays in registers.
  [[gnu::noinline, gnu::flatten]] void encode(RangeEncoder& shared, const Group& g, int count) {
    RangeEncoder coder = shared;
    for (int j = 0; j < count; ++j)
      code(coder, g.values[j], g.contexts[j], g.shifts[j], g.signs[j]);
    shared = coder;
  }
  [[gnu::noinline, gnu::flatten]] void encode_zeros(RangeEncoder& shared, const Group& g,
                                                    int count) {
    RangeEncoder coder = shared;
    for (int j = 0; j < count; ++j) coder.bit(contexts_[g.contexts[j]].nonzero, false);
    shared = coder;
  }
  [[gnu::noinline, gnu::flatten]] void encode_empty_groups(RangeEncoder& shared, Index count) {
    RangeEncoder coder = shared;
    for (Index j = 0; j < count; ++j) any(coder, false, false);
    shared = coder;
  }

 private:
  static constexpr int contexts = 26;
  static constexpr U longest_count = 12;

  struct Context {
    Probability nonzero;
    Probability more[longest_count];
    Probability longer;
    Probability top[2];
  };

  static int sign(I value) { return (value > 0 ? 1 : 0) - (value < 0 ? 1 : 0); }

  /// Large counts go by their length.
  template <class Coder>
  static U excess(Coder& coder, Context& context, U value, int shift) {
    const U high = value >> shift;
    U count = 0;
    while (count < longest_count && coder.bit(context.more[count], high > count)) ++count;
    if (count == longest_count) {
      const U rest = high - (longest_count - 1);
      int length = 0;
      while (length < 8 * int{sizeof(U)} - 1 &&
             coder.bit(context.longer, rest >> (length + 1) != 0))
        ++length;
      count =
          longest_count - 1 + (U{1} << length | static_cast<U>(plain_bits(coder, rest, length)));
    }
    if (shift == 0) return count;
    const bool top =
        coder.even_bit(context.top[count == 0 ? 0 : 1], (value >> (shift - 1) & 1) != 0);
    return (2 * count + (top ? 1 : 0)) << (shift - 1) |
           static_cast<U>(plain_bits(coder, value, shift - 1));
  }

  Context contexts_[contexts];
  Probability negative_[9];
  Probability any_[2];
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace pintuck::detail::coding
