#pragma once

// The pieces of an attachment. docs/formats/archive.md specifies them.

#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/core/box.hpp"

namespace pintuck::detail {

inline constexpr Index most_entries_in_a_piece = Index{1} << 19;

struct Piece {
  std::string variable;
  Box box;
  codec::Bytes values;  ///< last index fastest, in this machine's byte order

  std::string packed() const;
  static Piece unpacked(const std::string& bytes);
};

}  // namespace pintuck::detail
