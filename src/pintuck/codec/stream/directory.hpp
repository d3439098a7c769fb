#pragma once

// The frame of a coded stream. docs/formats/stream.md specifies it.

#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/error_figure.hpp"
#include "pintuck/prepare/scaling.hpp"

namespace pintuck::detail::codec {

inline constexpr unsigned stream_version = 2;

/// Each block costs time whatever it holds. So beyond this many, a block has at least so many
/// entries.
inline constexpr Index most_tiny_blocks = 4096;
inline constexpr Index entries_in_a_tiny_block = 256;

/// Blocks that follow each other and have the same bytes, which are stored once.
struct Run {
  Index first_block;
  Index blocks;
  Index offset;
  Index size;
  std::uint32_t checksum;
};

/// How an array is cut into blocks. They count along `layout`, like the entries of each.
struct Blocking {
  Extents shape;
  Modes layout;  ///< fastest mode first
  Extents tile;

  Extents grid() const;
  Index blocks() const { return product(grid()); }
  bool has_too_many_tiny_blocks() const {
    return blocks() > most_tiny_blocks && product(tile) < entries_in_a_tiny_block;
  }
  Box box(Index block) const;
  /// Those of `layout` in which the box is longer than 1, or else its first.
  Modes coded_modes(const Box& box) const;
};

/// The end of a stream: all that is not in its blocks.
struct Directory {
  Blocking blocking;
  ValueType type = {};      ///< of the values that come back
  Target target = Ranks();  ///< without its ranks
  Method method = Method::automatic;
  Index missing = 0;
  Extents ranks = {};  ///< the largest of any block
  ErrorFigure error = {};
  std::optional<Scaling> scaling = {};  ///< if the blocks hold scaled values
  Bytes annex = {};                     ///< what the writer of a file wants to keep
  /// Bytes that the writer of a file has put after the blocks. Only size and checksum are written.
  std::vector<Run> pieces = {};
  std::vector<Run> runs =
      {};  ///< in the order of their bytes while writing, and of their blocks once read
  Options options = {};             ///< only the effort, the kept values and the kept sum
  std::optional<double> time = {};  ///< of a step of a series
  std::uint32_t checksum = 0;       ///< of one that was read; it covers those of the blocks

  bool blocks_hold_floats() const { return type.in_floats && !scaling; }
};

/// Gives `size` bytes of a stream, all of which lie inside it.
using Fetch = std::function<Bytes(Index offset, Index size)>;

Bytes stream_start();
bool starts_like_a_stream(const Fetch& fetch, Index size);
Bytes stream_end(const Directory& directory);
Directory read_directory(const Fetch& fetch, Index size);
/// Checked against its checksum.
Bytes read_block(const Fetch& fetch, const Directory& directory, Index block);
Bytes read_piece(const Fetch& fetch, const Run& piece);

}  // namespace pintuck::detail::codec
