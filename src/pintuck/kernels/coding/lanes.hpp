#pragma once

// The lane coder's data and kernels. An array is cut into equal boxes, and each box goes to one
// lane: an element of a vector, or a thread of a warp. All lanes of a segment are at the same place
// in their boxes, so every neighbour lies at one offset for all. See docs/formats/lanes.md.

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::coding {

inline constexpr int lane_modes = 4;
inline constexpr int most_lanes = 32;
inline constexpr int most_taps = 40;
inline constexpr int most_size_taps = 12;
inline constexpr int weight_bits = 10;
inline constexpr int probability_bits = 12;
inline constexpr int lane_symbols = 64;
inline constexpr int lane_contexts = 64;
inline constexpr int escape_symbol = lane_symbols - 1;
/// Marks an entry that is not coded. No quantiser gives it.
inline constexpr std::int32_t skipped = INT32_MIN;

// NOLINTBEGIN(modernize-avoid-c-arrays): std::array is not there on a GPU
struct LaneGrid {
  std::int32_t extents[lane_modes];
  std::int32_t box[lane_modes];
  std::int32_t strides[lane_modes];
  std::int32_t lanes;  ///< of a segment: 8, 16 or 32
  std::int32_t segments;

  PINTUCK_HOST_DEVICE Index places() const { return Index{box[0]} * box[1] * box[2] * box[3]; }
  /// The part of a box that lies in the array, and where it starts.
  PINTUCK_HOST_DEVICE Index locate(std::int32_t number, std::int32_t* inside) const {
    Index start = 0;
    for (int k = 0; k < lane_modes; ++k) {
      const std::int32_t cuts = (extents[k] + box[k] - 1) / box[k];
      const std::int32_t first = number % cuts * box[k];
      number /= cuts;
      inside[k] = lesser(box[k], extents[k] - first);
      start += Index{first} * strides[k];
    }
    if (number > 0) inside[0] = 0;
    return start;
  }
};

/// The neighbours that lie inside a box at some of its places. Distances count places backward.
struct Stencil {
  std::int32_t base;  ///< the distance of the nearest; 0 at a box's first place
  std::int32_t taps;
  std::int32_t distances[most_taps];
  std::int32_t weights[most_taps];              ///< with the base's, so that they sum to zero
  std::int32_t size_distances[most_size_taps];  ///< 0 for one that is missing
  std::int32_t size_gain;  ///< in sixteenths; it makes up for the neighbours that are missing
};
// NOLINTEND(modernize-avoid-c-arrays)

/// Constants, so that weighing a size takes no multiplication.
PINTUCK_HOST_DEVICE constexpr int size_weight(int tap) { return tap < 2 ? 3 : tap < 4 ? 2 : 1; }

/// First, second, inner or last in each mode. Beyond the second mode, the ends do not matter.
inline constexpr int stencil_kinds = 4 * 4 * 3 * 2;
PINTUCK_HOST_DEVICE inline int kind_along(int mode, std::int32_t i, std::int32_t n) {
  if (mode == 3 || i < 2) return i > 0 ? 1 : 0;
  return mode < 2 && i == n - 1 ? 3 : 2;
}

/// Between an array and its lanes, where the entries of one place lie side by side.
template <class I>
struct MoveLanes {
  static constexpr const char* label = "pintuck::move_lanes";
  I* array;        ///< may be null on the way in
  const I* holes;  ///< if not null, these are skipped
  std::int32_t* lanes;
  LaneGrid grid;
  std::int32_t lanes_in_an_item;  ///< all on a host, and one on a GPU
  std::int32_t rows_in_an_item;
  bool to_lanes;

  PINTUCK_HOST_DEVICE std::int32_t rows() const { return grid.box[1] * grid.box[2] * grid.box[3]; }
  Index items() const {
    return parts_of(rows(), rows_in_an_item) * grid.segments * (grid.lanes / lanes_in_an_item);
  }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const std::int32_t across = grid.lanes / lanes_in_an_item;
    const auto bands = static_cast<std::int32_t>(parts_of(rows(), rows_in_an_item));
    const auto first_lane = static_cast<std::int32_t>(item % across) * lanes_in_an_item;
    const auto first_row = static_cast<std::int32_t>(item / across % bands) * rows_in_an_item;
    const auto segment = static_cast<std::int32_t>(item / across / bands);
    const std::int32_t end_row = lesser(first_row + rows_in_an_item, rows());
    for (std::int32_t lane = first_lane; lane < first_lane + lanes_in_an_item; ++lane) {
      std::int32_t inside[lane_modes];  // NOLINT(modernize-avoid-c-arrays)
      const Index start = grid.locate(segment * grid.lanes + lane, inside);
      std::int32_t j = first_row % grid.box[1];
      std::int32_t k = first_row / grid.box[1] % grid.box[2];
      std::int32_t l = first_row / grid.box[1] / grid.box[2];
      for (Index row = first_row; row < end_row; ++row) {
        if (j < inside[1] && k < inside[2] && l < inside[3])
          move_row(start + (j * grid.strides[1] + k * grid.strides[2] + l * grid.strides[3]),
                   lanes + (segment * grid.places() + row * grid.box[0]) * grid.lanes + lane,
                   inside[0]);
        if (++j < grid.box[1]) continue;
        j = 0;
        if (++k < grid.box[2]) continue;
        k = 0;
        ++l;
      }
    }
  }

  PINTUCK_HOST_DEVICE void move_row(Index start, std::int32_t* lane, Index length) const {
    const Index step = grid.strides[0];
    const Index pitch = grid.lanes;
    I* const row = array == nullptr ? nullptr : array + start;
    if (!to_lanes) {
      for (Index i = 0; i < length; ++i) row[i * step] = lane[i * pitch];
    } else if (holes == nullptr) {
      for (Index i = 0; i < length; ++i) lane[i * pitch] = static_cast<std::int32_t>(row[i * step]);
    } else {
      for (Index i = 0; i < length; ++i) {
        const auto value = static_cast<std::int32_t>(row == nullptr ? 0 : row[i * step]);
        lane[i * pitch] = holes[start + i * step] != 0 ? skipped : value;
      }
    }
  }
};

/// One pass of every segment. lane_sweep.hpp has the work.
struct LanePass {
  static constexpr const char* label = "pintuck::lane_coder";
  enum Task : std::uint8_t {
    model,   ///< from values to events, which it counts
    encode,  ///< from events to words, backward from the end of each segment's room
    decode,
  };
  Task task;
  LaneGrid grid;
  bool predicts;
  bool has_holes;
  std::int32_t origin;   ///< what a box's first entry is predicted to be
  std::int32_t threads;  ///< for a segment: a warp on a GPU, and one on a host
  const Stencil* stencils = nullptr;
  std::int32_t* values = nullptr;
  std::int32_t* sizes = nullptr;  ///< of the last residuals, in a ring for each segment
  std::int32_t ring = 0;          ///< its places, a power of two
  std::int32_t* events = nullptr;
  std::uint32_t* counts = nullptr;
  const std::uint32_t* table = nullptr;  ///< frequency << 16 | start, by context and symbol
  const std::uint8_t* symbol_at = nullptr;
  std::uint16_t* words = nullptr;
  Index room = 0;           ///< in words, for each segment that is encoded
  Index* starts = nullptr;  ///< encoding sets each segment's size; decoding reads its start

  Index items() const { return Index{grid.segments} * threads; }
  PINTUCK_HOST_DEVICE void operator()(Index item) const;
};

/// The decoder's table: the symbol that each slot of each context belongs to.
struct FindSymbols {
  static constexpr const char* label = "pintuck::find_symbols";
  const std::uint32_t* table;
  std::uint8_t* symbol_at;

  static Index items() { return Index{lane_contexts} * lane_symbols; }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    std::uint8_t* const first =
        symbol_at + (item / lane_symbols << probability_bits) + (table[item] & 0xffff);
    const std::uint32_t frequency = table[item] >> 16;
    for (std::uint32_t i = 0; i < frequency; ++i)
      first[i] = static_cast<std::uint8_t>(item % lane_symbols);
  }
};

/// Puts the words at the ends of the segments' rooms one after another.
struct JoinWords {
  static constexpr const char* label = "pintuck::join_words";
  const std::uint16_t* rooms;
  std::uint16_t* joined;
  const Index* starts;
  Index room;
  Index segments;
  Index threads;

  Index items() const { return segments * threads; }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    const Index segment = item / threads;
    const Index size = starts[segment + 1] - starts[segment];
    const std::uint16_t* const from = rooms + (segment + 1) * room - size;
    std::uint16_t* const to = joined + starts[segment];
    if (threads == 1) {
      memcpy(to, from, size * sizeof *to);
      return;
    }
    for (Index i = item % threads; i < size; i += threads) to[i] = from[i];
  }
};

/// Each of some entries with its neighbours, from which the host fits a predictor.
template <class T>
struct GatherNeighbours {
  static constexpr const char* label = "pintuck::gather_neighbours";
  const T* x;
  const std::int32_t* centres;
  T* out;
  std::int32_t distances[most_taps + 1];  // NOLINT(modernize-avoid-c-arrays)
  std::int32_t width;
  Index samples;

  Index items() const { return samples; }
  PINTUCK_HOST_DEVICE void operator()(Index item) const {
    for (int i = 0; i < width; ++i) out[item * width + i] = x[centres[item] - distances[i]];
  }
};

}  // namespace pintuck::detail::coding
