#pragma once

// A fused TTM pass as plain data for the team kernel, and the planning that leads to it.

#include <cstdint>

#include "pintuck/kernels/loop_nest.hpp"
#include "pintuck/kernels/ttm_plan.hpp"

namespace pintuck::detail::team {

inline constexpr int most_steps = 4;
inline constexpr int most_tile_modes = 7;
/// Of a row of matrix entries in scratch memory, so that one instruction loads several.
inline constexpr int row_alignment = 16;

/// The rows of a matrix whose sums a thread keeps in registers, and for how many fibers.
#define PINTUCK_FOR_EACH_REGISTER_ROWS(DO) DO(4) DO(5) DO(8) DO(16) DO(32)
constexpr int register_fibers(int rows) { return rows <= 8 ? 4 : 2; }

/// Divides by a multiplication, exactly while dividend times divisor is below 2^31.
struct Divisor {
  std::uint32_t value = 1;
  std::uint32_t half_reciprocal = 1U << 31;

  static Divisor by(Index n) {
    return {static_cast<std::uint32_t>(n), static_cast<std::uint32_t>(ceil_div(Index{1} << 31, n))};
  }
};

/// One contraction of a tile. Its fibers are counted through `levels`, fastest first. A level's
/// strides multiply the whole quotient that reaches it, so that no remainder is needed. All strides
/// are in bytes, which spares a shift for each use.
struct Step {
  struct Level {
    Divisor faster;  ///< the extent of the level before
    Index from_stride;
    Index to_stride;
  };
  Level levels[most_tile_modes - 1];  // NOLINT(modernize-avoid-c-arrays): for device code
  int depth;
  int fibers;
  Divisor blocks;  ///< of as many fibers as a thread takes
  int in;          ///< the length of a fiber, before and after
  int out;
  Index from_stride;  ///< along a fiber
  Index to_stride;
  int scratch_matrix;  ///< offsets in scratch memory, in entries
  int scratch_result;
  Index lead;
};

template <class T>
struct Pass {
  // NOLINTBEGIN(modernize-avoid-c-arrays): for device code
  Step steps[most_steps];
  const T* matrices[most_steps];
  // NOLINTEND(modernize-avoid-c-arrays)
  int step_count;
  int register_rows;
  int scratch_entries;
  const T* in;
  T* out;
  LoopNest tiles;  ///< where each starts, in `in` and `out`
  // A lone step goes through its mode in chunks, and through its matrix in bands of rows.
  Index in_extent;
  Index out_extent;
  int chunks;
  int bands;
  int parts;
  Index part_stride;
  bool accumulate;
};

/// Whether BLAS contracts this mode faster than the fused kernel does.
bool suits_blas(const TtmShape& shape, int mode);

/// The modes that the next pass of a projection should contract.
Modes first_group(const TtmShape& shape, const DeviceTraits& traits);

StagePlan plan_stage(const TtmShape& shape, const DeviceTraits& traits);

/// One for the whole tiles of a stage, and one more if some are cut short.
template <class T>
std::vector<Pass<T>> passes_of(const Stage<T>& stage, const DeviceTraits& traits);

}  // namespace pintuck::detail::team
