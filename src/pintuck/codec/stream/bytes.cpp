#include "pintuck/codec/stream/bytes.hpp"

#include <zlib.h>
#include <algorithm>
#include <array>
#include <cmath>

namespace pintuck::detail::codec {
namespace {

/// What the exponent stands for when the mantissa is 0.
constexpr std::array<double, 4> special_reals{0, HUGE_VAL, -HUGE_VAL, NAN};

void write_groups_of_seven(Writer& out, std::uint64_t value) {
  for (; value >= 128; value >>= 7) out.byte(static_cast<unsigned>(value & 127) | 128);
  out.byte(static_cast<unsigned>(value));
}

}  // namespace

std::uint32_t checksum(const Bytes& bytes) {
  return static_cast<std::uint32_t>(
      crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

double shortened(double value, int bits) {
  if (!std::isfinite(value)) return value;
  int exponent = 0;
  const double mantissa = std::ceil(std::ldexp(std::frexp(std::abs(value), &exponent), bits));
  const double result = std::copysign(std::ldexp(mantissa, exponent - bits), value);
  return std::isfinite(result) ? result : value;
}

void Writer::word(std::uint32_t value) {
  for (int shift = 0; shift < 32; shift += 8) byte(value >> shift & 255);
}

void Writer::number(Index value) {
  write_groups_of_seven(*this, static_cast<std::uint64_t>(value));
}

void Writer::signed_number(Index value) {
  const std::uint64_t doubled = static_cast<std::uint64_t>(value) << 1;
  write_groups_of_seven(*this, value < 0 ? ~doubled : doubled);
}

void Writer::real(double value) {
  if (value == 0 || !std::isfinite(value)) {
    signed_number(0);
    return signed_number(value == 0 ? 0 : value > 0 ? 1 : value < 0 ? 2 : 3);
  }
  int exponent = 0;
  auto mantissa = static_cast<Index>(std::ldexp(std::frexp(value, &exponent), 53));
  for (exponent -= 53; mantissa % 2 == 0; mantissa /= 2) ++exponent;
  signed_number(mantissa);
  signed_number(exponent);
}

void Writer::append(const void* data, Index size) {
  const auto* first = static_cast<const std::byte*>(data);
  bytes.insert(bytes.end(), first, first + size);
}

void Writer::text(const std::string& value) {
  number(static_cast<Index>(value.size()));
  append(value.data(), static_cast<Index>(value.size()));
}

void Writer::deflated(const Bytes& plain) {
  uLongf size = compressBound(plain.size());
  std::string packed(size, '\0');
  if (compress(reinterpret_cast<Bytef*>(packed.data()), &size,
               reinterpret_cast<const Bytef*>(plain.data()), plain.size()) != Z_OK)
    fail("zlib could not compress ", plain.size(), " bytes of metadata");
  packed.resize(size);
  number(static_cast<Index>(plain.size()));
  text(packed);
}

const std::byte* Reader::take(Index size) {
  if (size > left_) damaged("a part ends ", size - left_, " bytes early");
  left_ -= size;
  return std::exchange(next_, next_ + size);
}

std::uint32_t Reader::word() {
  std::uint32_t value = 0;
  for (int shift = 0; shift < 32; shift += 8) value |= byte() << shift;
  return value;
}

std::uint64_t Reader::groups_of_seven() {
  std::uint64_t value = 0;
  for (int shift = 0; shift < 64; shift += 7) {
    const std::uint64_t group = byte();
    value |= (group & 127) << shift;
    if (group < 128) return value;
  }
  damaged("a number has no end");
}

Index Reader::number(Index least, Index most, const char* what) {
  const auto value = static_cast<Index>(groups_of_seven());
  if (value < least || value > most)
    damaged(what, " is ", value, ", and must be ", least, " to ", most);
  return value;
}

Index Reader::signed_number() {
  const std::uint64_t value = groups_of_seven();
  return static_cast<Index>((value & 1) != 0 ? ~(value >> 1) : value >> 1);
}

double Reader::real() {
  constexpr Index beyond_any_double = 2000;
  const Index mantissa = signed_number();
  const Index exponent = std::clamp(signed_number(), -beyond_any_double, beyond_any_double);
  if (mantissa != 0) return std::ldexp(static_cast<double>(mantissa), static_cast<int>(exponent));
  if (exponent < 0 || exponent >= count(special_reals)) damaged("a real number has no meaning");
  return special_reals[exponent];
}

double Reader::finite(const char* what) {
  const double value = real();
  if (!std::isfinite(value)) damaged(what, " is not finite");
  return value;
}

std::string Reader::text() {
  const Index size = number(0, left_, "the length of a text");
  return {reinterpret_cast<const char*>(take(size)), static_cast<std::size_t>(size)};
}

Bytes Reader::inflated() {
  constexpr Index best_ratio_of_zlib = 1032;
  Bytes plain(number(1, best_ratio_of_zlib * left_, "the size of the metadata"));
  const std::string packed = text();
  uLongf size = plain.size();
  if (uncompress(reinterpret_cast<Bytef*>(plain.data()), &size,
                 reinterpret_cast<const Bytef*>(packed.data()), packed.size()) != Z_OK ||
      size != plain.size())
    damaged("zlib cannot read the metadata");
  return plain;
}

void Reader::finish() const {
  if (left_ > 0) damaged("a part has ", left_, " bytes too many");
}

}  // namespace pintuck::detail::codec
