#pragma once

#include "pintuck/codec/entropy/lane_coder.hpp"

namespace pintuck::detail::codec {

/// Evenly spread entries of a block with their neighbours, on the host. One download serves every
/// choice among the quantised forms.
template <class T>
class NeighbourSample {
 public:
  NeighbourSample(Workspace<T>& work, const Tensor<T>& x, Effort effort);

  const coding::LaneGrid& grid() const { return grid_; }
  /// The valid ones, without the neighbours.
  const std::vector<T>& entries() const { return entries_; }
  /// Of the indices under a quantiser, whose table must be on the host.
  Fit fit(const coding::ValueQuantiser& quantiser) const { return fit(quantiser, grid_); }
  Fit fit(const coding::ValueQuantiser& quantiser, const coding::LaneGrid& grid) const;
  /// With as many more boxes as cost few bytes, if those are enough to fill a GPU.
  coding::LaneGrid grid_for_a_gpu(const coding::ValueQuantiser& quantiser) const;

 private:
  NeighbourGaps gaps(const coding::ValueQuantiser& quantiser) const;

  coding::LaneGrid grid_;
  int taps_;
  Modes sampled_;
  std::vector<T> values_;  ///< an entry and its neighbours, for each that has no hole among them
  std::vector<T> entries_;
};

/// The modes in which a few rows of the unfolding tell the others far better than a predictor
/// that leaves this residual. If there are any, also those that are cheap to learn.
template <class T>
Modes low_rank_modes(Workspace<T>& work, const Tensor<T>& x, const coding::LaneGrid& grid,
                     double residual);

/// The highest frequencies at some places along each mode. A transform drops those below the error
/// for nothing, where a predictor must pay for their rounding.
class DetailSample {
 public:
  template <class T>
  DetailSample(Workspace<T>& work, const Tensor<T>& x, const coding::LaneGrid& grid);

  /// Of the places, along the smoothest mode, or the one at that `place` behind it.
  double share_below(double error, int place) const;

 private:
  struct OfAMode {
    double gain;  ///< of the difference, on white noise
    std::vector<double> details;
  };
  std::vector<OfAMode> modes_;
};

}  // namespace pintuck::detail::codec
