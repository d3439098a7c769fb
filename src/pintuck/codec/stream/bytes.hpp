#pragma once

// The numbers of a coded stream, as docs/formats/stream.md spells them.

#include <cstddef>
#include "pintuck/core/error.hpp"

namespace pintuck::detail::codec {

using Bytes = std::vector<std::byte>;

struct Damaged : Error {
  using Error::Error;
};

template <class... Parts>
[[noreturn]] void damaged(const Parts&... parts) {
  throw Damaged(text("the coded stream is damaged: ", parts...));
}

std::uint32_t checksum(const Bytes& bytes);
/// Rounded away from zero to this many leading bits, which take few bytes to write.
double shortened(double value, int bits);

class Writer {
 public:
  Bytes bytes;

  Index size() const { return static_cast<Index>(bytes.size()); }
  void byte(unsigned value) { bytes.push_back(static_cast<std::byte>(value)); }
  void word(std::uint32_t value);
  void number(Index value);
  void signed_number(Index value);
  void real(double value);
  void append(const void* data, Index size);
  void append(const Bytes& more) { bytes.insert(bytes.end(), more.begin(), more.end()); }
  void text(const std::string& value);
  /// Through zlib.
  void deflated(const Bytes& plain);
};

/// Throws for anything that a Writer cannot have written. `what` names the field in the error.
class Reader {
 public:
  explicit Reader(const Bytes& bytes)
      : next_(bytes.data()), left_(static_cast<Index>(bytes.size())) {}
  explicit Reader(Bytes&&) = delete;

  Index left() const { return left_; }
  const std::byte* take(Index size);
  unsigned byte() { return static_cast<unsigned>(*take(1)); }
  std::uint32_t word();
  Index number(Index least, Index most, const char* what);
  Index signed_number();
  double real();
  double finite(const char* what);
  std::string text();
  Bytes inflated();
  void finish() const;

 private:
  std::uint64_t groups_of_seven();

  const std::byte* next_;
  Index left_;
};

}  // namespace pintuck::detail::codec
