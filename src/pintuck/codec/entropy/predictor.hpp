#pragma once

// The linear predictor of the lane coder: which neighbours it has, and their weights.

#include <array>
#include <functional>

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
  /// Solves for each kind of place, which costs more than the rest of the fit.
  std::function<Predictor()> predictor;
  double bits;        ///< for an entry, roughly
  double flat_share;  ///< of the entries that equal all their neighbours
};

/// Sampled entries, as the distances of their neighbours from them. They are made piece by piece,
/// since fresh memory for all would cost as much as the fit.
struct NeighbourGaps {
  Modes taps;
  Index samples;
  /// Fills a matrix with a row for each tap, and a column for each sample from `first` on.
  std::function<void(Index first, HostMatrix& piece)> fill;
};

/// By least squares.
Fit fit_predictor(const coding::LaneGrid& grid, int taps, const NeighbourGaps& gaps,
                  std::int32_t origin);

/// From the same sample, about the bits of an entry on each of these grids, with what their boxes
/// and their weights cost.
std::vector<double> bits_on_grids(const std::vector<coding::LaneGrid>& grids, int taps,
                                  const NeighbourGaps& gaps);

}  // namespace pintuck::detail::codec
