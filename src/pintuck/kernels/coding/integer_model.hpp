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

  /// `before` and `above` are two neighbours, whose signs hint at this one's.
  template <class Coder>
  I code(Coder& coder, I value, int level, I before, I above) {
    Context& context = contexts_[level < contexts ? level : contexts - 2 + level % 2];
    if (!coder.bit(context.nonzero, value != 0)) return 0;
    const U size =
        1 + excess(coder, context, size_of(value) - 1, greater(level - level_of_one, 0) / 2);
    const bool negative = coder.bit(negative_[4 + sign(before) + 3 * sign(above)], value < 0);
    return static_cast<I>(negative ? 0 - size : size);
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

  /// All but the lowest `shift` bits are counted up to, and large counts go by their length.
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
    const bool top = coder.bit(context.top[count == 0 ? 0 : 1], (value >> (shift - 1) & 1) != 0);
    return (2 * count + (top ? 1 : 0)) << (shift - 1) |
           static_cast<U>(plain_bits(coder, value, shift - 1));
  }

  Context contexts_[contexts];
  Probability negative_[9];
  Probability any_[2];
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace pintuck::detail::coding
