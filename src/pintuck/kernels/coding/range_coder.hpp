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
    seen_ += seen_ < last_count ? 1 : 0;
  }

 private:
  static constexpr int bits = 24;
  static constexpr std::uint32_t all = (1U << bits) - 1;
  static constexpr std::uint32_t first_count = 10;
  static constexpr std::uint32_t last_count = 256;

  std::uint32_t chance_;
  std::uint32_t seen_;
};

inline constexpr std::uint64_t least_range = std::uint64_t{1} << 32;
/// Bits without a model are coded this many at a time.
inline constexpr int plain_bits_at_once = 16;

class RangeEncoder {
 public:
  static constexpr bool encodes = true;

  /// Bytes beyond the capacity are only counted.
  RangeEncoder(std::uint8_t* out, Index capacity) : out_(out), capacity_(capacity) {}

  bool bit(Probability& probability, bool bit) {
    const std::uint64_t of_one = (range_ >> 16) * probability.of_one();
    probability.learn(bit);
    narrow(bit ? range_ - of_one : 0, bit ? of_one : range_ - of_one);
    return bit;
  }
  std::uint64_t few_bits(std::uint64_t value, int count) {
    value &= (std::uint64_t{1} << count) - 1;
    narrow(value * (range_ >> count), range_ >> count);
    return value;
  }
  /// Returns the number of bytes. A reader takes those beyond for zeros.
  Index finish() {
    const int free_bits = log2_of(range_);
    raise((std::uint64_t{1} << free_bits) - 1);
    low_ = low_ >> free_bits << free_bits;
    shift_out();
    while (size_ > 0 && size_ <= capacity_ && out_[size_ - 1] == 0) --size_;
    return size_;
  }

 private:
  void narrow(std::uint64_t by, std::uint64_t range) {
    raise(by);
    range_ = range;
    if (range_ >= least_range) return;
    shift_out();
    range_ <<= 32;
  }
  void raise(std::uint64_t by) {
    low_ += by;
    if (low_ >= by || size_ > capacity_) return;
    for (Index i = size_ - 1; ++out_[i] == 0;) --i;
  }
  void shift_out() {
    for (int i = 0; i < 4 && size_ + 4 <= capacity_; ++i)
      out_[size_ + i] = static_cast<std::uint8_t>(low_ >> (56 - 8 * i));
    size_ += 4;
    low_ <<= 32;
  }

  std::uint8_t* out_;
  Index capacity_;
  Index size_ = 0;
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
  while (count > 0) {
    const int part = lesser(count, int{plain_bits_at_once});
    count -= part;
    result |= coder.few_bits(value >> count, part) << count;
  }
  return result;
}

}  // namespace pintuck::detail::coding
