#pragma once

// What the steps of a decomposition cost, in flops of a matrix product on one core. There is one
// set of constants for every CPU and one for every GPU, whatever the layout and the thread count,
// so that these never change a result.

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

/// What a mode of a real field keeps, when nothing but its length is known.
Extents usual_ranks(const Extents& extents);

class CostModel {
 public:
  explicit CostModel(const DeviceTraits& traits);

  double projection(const Extents& extents, const Extents& ranks) const;
  /// The three ways to a basis of `rank` vectors.
  double exact_basis(const Extents& extents, int mode, Index rank) const;
  double sketched_basis(const Extents& extents, int mode, Index rank) const;
  double sampled_basis(Index length, Index fibers, Index rank) const;
  /// On a GPU, of all these modes at once.
  double ordered_bases(const Extents& ranks, const Modes& modes) const;

  /// The modes to reduce next by exact bases, of those that are `open`. On a GPU, several go
  /// together if fewer waits and one fused projection save more than a smaller tensor would.
  Modes next_round(const Extents& extents, const Extents& ranks, const Modes& open,
                   bool several = true) const;
  /// Of all rounds until no mode is open.
  double rounds(Extents extents, const Extents& ranks, Modes open) const;

 private:
  double eigenproblem(Index rows, Index rank) const;
  double round(const Extents& extents, const Extents& ranks, const Modes& modes) const;

  DeviceTraits traits_;
  bool on_a_gpu_;
  double flop_;  ///< of a product on the device
  /// For each entry.
  double read_;
  double write_;
  double wait_;  ///< with the launches that lead up to it
};

}  // namespace pintuck::detail
