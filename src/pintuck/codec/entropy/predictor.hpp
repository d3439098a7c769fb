#pragma once

// The linear predictor of the lane coder: which neighbours it has, and their weights.

#include <array>

#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/core/host_matrix.hpp"
#include "pintuck/kernels/coding/lanes.hpp"

namespace pintuck::detail::codec {

/// A neighbour's offset in each mode.
using Tap = std::array<int, coding::lane_modes>;
/// The most useful first. A predictor takes a leading part of them.
const std::array<Tap, coding::most_taps>& value_taps();

/// Those of the first `taps` that lie inside a box at this kind of place. Empty also if the box has
/// no such place.
Modes taps_at(const coding::LaneGrid& grid, int kind, int taps);

struct Predictor {
  int taps = 0;
  std::int32_t origin = 0;
  int unused_bits = 0;  ///< the low bits of the weights that are zero
  /// For each kind of place, of `taps_at` but the first. None stands for the Lorenzo predictor.
  std::array<std::vector<std::int32_t>, coding::stencil_kinds> weights = {};

  void write(Writer& out) const;
  static Predictor read(const coding::LaneGrid& grid, Reader& in);
  std::vector<coding::Stencil> stencils(const coding::LaneGrid& grid) const;
};

struct Fit {
  Predictor predictor;
  double bits;        ///< for an entry, roughly
  double flat_share;  ///< of the entries that equal all their neighbours
};

/// By least squares. Each column of `sample` holds an entry and then its neighbours `sampled`.
Fit fit_predictor(const coding::LaneGrid& grid, int taps, const Modes& sampled,
                  const HostMatrix& sample);

/// From the same sample, about the bits of an entry on each of these grids, with what their boxes
/// and their weights cost.
std::vector<double> bits_on_grids(const std::vector<coding::LaneGrid>& grids, int taps,
                                  const Modes& sampled, const HostMatrix& sample);

}  // namespace pintuck::detail::codec
