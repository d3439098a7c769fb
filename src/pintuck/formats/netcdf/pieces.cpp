#include "pintuck/formats/netcdf/pieces.hpp"

#include <cstring>

#include "pintuck/codec/values/value_type.hpp"

namespace pintuck::detail {
namespace {

constexpr int most_differences = 4;

/// Values of any type as unsigned integers, whose sums wrap around.
class Words {
 public:
  Words(Index n, Index width) : words_(n, 0), width_(width) {}

  /// Byte i of entry j lies at i * plane + j * step, lowest first unless `reversed`.
  void load(const codec::Bytes& bytes, Index plane, Index step, bool reversed) {
    for (Index i = 0; i < width_; ++i) {
      for (Index j = 0; j < count(words_); ++j)
        words_[j] |= std::to_integer<std::uint64_t>(bytes[i * plane + j * step])
                     << shift(i, reversed);
    }
  }
  codec::Bytes stored(Index plane, Index step, bool reversed) const {
    codec::Bytes bytes(words_.size() * width_);
    for (Index i = 0; i < width_; ++i) {
      for (Index j = 0; j < count(words_); ++j)
        bytes[i * plane + j * step] = static_cast<std::byte>(words_[j] >> shift(i, reversed));
    }
    return bytes;
  }

  void take_differences(Index lag) {
    for (Index j = count(words_) - 1; j >= lag; --j) words_[j] -= words_[j - lag];
  }
  void add_up(Index lag) {
    for (Index j = lag; j < count(words_); ++j) words_[j] += words_[j - lag];
  }
  /// The sign goes to the lowest bit, so that small differences have high bytes of zero.
  void fold_signs() {
    for (std::uint64_t& word : words_) word = folded(word);
  }
  void unfold_signs() {
    for (std::uint64_t& word : words_) word = (word >> 1) ^ -(word & 1);
  }
  Index significant_bits() const {
    Index bits = 0;
    for (const std::uint64_t word : words_) bits += 64 - __builtin_clzll(folded(word) | 1);
    return bits;
  }

 private:
  Index shift(Index byte, bool reversed) const { return 8 * (reversed ? width_ - 1 - byte : byte); }
  std::uint64_t folded(std::uint64_t word) const {
    const std::uint64_t all = ~std::uint64_t{0} >> (64 - 8 * width_);
    return ((word << 1) ^ -(word >> (8 * width_ - 1) & 1)) & all;
  }

  std::vector<std::uint64_t> words_;
  Index width_;
};

}  // namespace

std::string Piece::packed() const {
  const Index n = box.size();
  const Index width = count(values) / n;
  // The corners of a cell are most like those of the cell before.
  constexpr Index most_corners = 8;
  const Index lag = box.extents.back() <= most_corners ? box.extents.back() : 1;
  Words words(n, width);
  words.load(values, 1, width, !is_little_endian());
  int differences = 0;
  for (Index bits = words.significant_bits(); differences < most_differences; ++differences) {
    words.take_differences(lag);
    const Index before = std::exchange(bits, words.significant_bits());
    if (bits < before) continue;
    words.add_up(lag);
    break;
  }
  words.fold_signs();

  codec::Writer out;
  out.text(variable);
  out.number(count(box.extents));
  for (int k = 0; k < count(box.extents); ++k) {
    out.number(box.offsets[k]);
    out.number(box.extents[k]);
  }
  out.number(lag);
  out.number(differences);
  out.deflated(words.stored(n, 1, false));
  return {reinterpret_cast<const char*>(out.bytes.data()), out.bytes.size()};
}

Piece Piece::unpacked(const std::string& bytes) {
  codec::Writer copy;
  copy.append(bytes.data(), count(bytes));
  codec::Reader in(copy.bytes);
  Piece piece{in.text(), {}, {}};
  for (Index k = in.number(1, max_order, "the order of a piece"); k > 0; --k) {
    piece.box.offsets.push_back(in.number(0, Index{1} << 60, "the place of a piece"));
    piece.box.extents.push_back(
        in.number(1, most_entries_in_a_piece / piece.box.size(), "the size of a piece"));
  }
  const Index n = piece.box.size();
  const Index lag = in.number(1, n, "the lag of a piece");
  const Index differences = in.number(0, most_differences, "the differences of a piece");
  const codec::Bytes planes = in.inflated();
  const Index width = count(planes) / n;
  if (width < 1 || width > 8 || width * n != count(planes))
    codec::damaged("a piece has a wrong size");
  Words words(n, width);
  words.load(planes, n, 1, false);
  words.unfold_signs();
  for (Index i = 0; i < differences; ++i) words.add_up(lag);
  piece.values = words.stored(1, width, !is_little_endian());
  return piece;
}

}  // namespace pintuck::detail
