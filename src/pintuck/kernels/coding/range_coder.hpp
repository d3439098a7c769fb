#pragma once

// A binary range coder, in integers only. Encoder and decoder take the same calls: each is given
// the bits, which the decoder ignores, and returns them. docs/formats/stream.md specifies it.

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

/// The probability of a 1, which follows the bits seen: quickly at first, and then more slowly.
class Probability {
 public:
  Probability() = default;
  Probability(std::uint32_t ones, std::uint32_t of)
      : chance_(static_cast<std::uint32_t>((std::uint64_t{ones} << bits) / of)),
        seen_(first_count) {}

  /// In 65536ths, and never 0 or all.
  std::uint32_t of_one() const { return (chance_ >> (bits - 16)) | 1; }
  void learn(bool bit) {
    const int shift = log2_of(seen_);
    chance_ = bit ? chance_ + ((all - chance_) >> shift) : chance_ - (chance_ >> shift);
    seen_ = static_cast<std::uint16_t>(seen_ + 1 - seen_ / last_count);
  }
  /// The same without a branch. Toward a 1, it is the chance of a 0 that shrinks.
  void learn_by_mask(std::uint32_t ones_if_set) {
    const std::uint32_t flip = all & ones_if_set;
    const std::uint32_t of_the_other = chance_ ^ flip;
    chance_ = (of_the_other - (of_the_other >> log2_of(seen_))) ^ flip;
    seen_ = static_cast<std::uint16_t>(seen_ + 1 - seen_ / last_count);
  }

 private:
  static constexpr int bits = 24;
  static constexpr std::uint32_t all = (1U << bits) - 1;
  static constexpr std::uint32_t first_count = 10;
  static constexpr std::uint32_t last_count = 256;

  std::uint32_t chance_;
  std::uint16_t seen_;
};

inline constexpr std::uint64_t least_range = std::uint64_t{1} << 32;
/// Bits without a model are coded this many at a time.
inline constexpr int plain_bits_at_once = 16;

/// What an encoder touches only once in 32 bits, so that the rest of it fits the registers.
class WrittenBytes {
 public:
  /// Bytes beyond the capacity are only counted.
  WrittenBytes(std::uint8_t* out, Index capacity) : out_(out), capacity_(capacity) {}

  void add(std::uint32_t carry, std::uint32_t word) {
    for (Index i = size_ <= capacity_ ? size_ - 1 : -1; i >= 0; --i) {
      out_[i] = static_cast<std::uint8_t>(out_[i] + carry);
      if (out_[i] >= carry) break;
    }
    for (int i = 0; i < 4 && size_ + 4 <= capacity_; ++i)
      out_[size_ + i] = static_cast<std::uint8_t>(word >> (24 - 8 * i));
    size_ += 4;
  }
  Index size_without_zeros() const {
    Index size = size_;
    while (size > 0 && size <= capacity_ && out_[size - 1] == 0) --size;
    return size;
  }

 private:
  std::uint8_t* out_;
  Index capacity_;
  Index size_ = 0;
};

class RangeEncoder {
 public:
  static constexpr bool encodes = true;

  explicit RangeEncoder(WrittenBytes& written) : written_(&written) {}

  bool bit(Probability& probability, bool bit) {
    const std::uint64_t of_one = (range_ >> 16) * probability.of_one();
    probability.learn(bit);
    if (bit) raise(range_ - of_one);
    narrow(bit ? of_one : range_ - of_one);
    return bit;
  }
  /// For a bit that a processor cannot foresee, and that nothing branches on.
  bool even_bit(Probability& probability, bool bit) {
    const std::uint64_t ones_if_set = 0 - static_cast<std::uint64_t>(bit);
    const std::uint64_t of_one = (range_ >> 16) * probability.of_one();
    const std::uint64_t of_zero = range_ - of_one;
    probability.learn_by_mask(static_cast<std::uint32_t>(ones_if_set));
    raise(of_zero & ones_if_set);
    narrow(of_zero ^ ((of_zero ^ of_one) & ones_if_set));
    return bit;
  }
  std::uint64_t few_bits(std::uint64_t value, int count) {
    value &= (std::uint64_t{1} << count) - 1;
    raise(value * (range_ >> count));
    narrow(range_ >> count);
    return value;
  }
  /// Returns the number of bytes. A reader takes those beyond for zeros.
  Index finish() {
    const int free_bits = log2_of(range_);
    raise((std::uint64_t{1} << free_bits) - 1);
    low_ = low_ >> free_bits << free_bits;
    shift_out();
    return written_->size_without_zeros();
  }

 private:
  void narrow(std::uint64_t range) {
    range_ = range;
    if (__builtin_expect(range_ >= least_range, 1)) return;
    shift_out();
    range_ <<= 32;
  }
  void raise(std::uint64_t by) {
    low_ += by;
    carry_ += low_ < by ? 1 : 0;
  }
  void shift_out() {
    written_->add(carry_, static_cast<std::uint32_t>(low_ >> 32));
    carry_ = 0;
    low_ <<= 32;
  }

  WrittenBytes* written_;
  std::uint32_t carry_ = 0;  ///< at most one between two words, since the range only narrows
  std::uint64_t low_ = 0;
  std::uint64_t range_ = ~std::uint64_t{0};
};

class RangeDecoder {
 public:
  static constexpr bool encodes = false;

  RangeDecoder(const std::uint8_t* in, Index size) : in_(in), size_(size) {
    shift_in();
    shift_in();
  }

  bool bit(Probability& probability, bool /*unknown*/) {
    const std::uint64_t of_one = (range_ >> 16) * probability.of_one();
    const bool bit = code_ >= range_ - of_one;
    probability.learn(bit);
    narrow(bit ? range_ - of_one : 0, bit ? of_one : range_ - of_one);
    return bit;
  }
  bool even_bit(Probability& probability, bool unknown) { return bit(probability, unknown); }
  std::uint64_t few_bits(std::uint64_t /*unknown*/, int count) {
    const std::uint64_t part = range_ >> count;
    const std::uint64_t value = lesser(code_ / part, (std::uint64_t{1} << count) - 1);
    narrow(value * part, part);
    return value;
  }

 private:
  void narrow(std::uint64_t by, std::uint64_t range) {
    code_ -= by;
    range_ = range;
    if (range_ >= least_range) return;
    shift_in();
    range_ <<= 32;
  }
  void shift_in() {
    for (int i = 0; i < 4; ++i, ++next_) code_ = code_ << 8 | (next_ < size_ ? in_[next_] : 0);
  }

  const std::uint8_t* in_;
  Index size_;
  Index next_ = 0;
  std::uint64_t code_ = 0;
  std::uint64_t range_ = ~std::uint64_t{0};
};

/// The lowest `count` bits of a value, the highest of them first.
template <class Coder>
std::uint64_t plain_bits(Coder& coder, std::uint64_t value, int count) {
  std::uint64_t result = 0;
  while (count > plain_bits_at_once) {
    count -= plain_bits_at_once;
    result |= coder.few_bits(value >> count, plain_bits_at_once) << count;
  }
  // An encoder takes no bits sooner than it mispredicts their absence. A decoder would divide.
  return Coder::encodes || count > 0 ? result | coder.few_bits(value, count) : result;
}

}  // namespace pintuck::detail::coding
