#pragma once

#include "pintuck/core/approximation.hpp"
#include "pintuck/source/source.hpp"
#include "pintuck/source/spread.hpp"

namespace pintuck::detail {

/// A Tucker tensor. Factors have orthonormal columns; a mode that keeps its size has none.
template <class T>
struct TuckerData : Approximation {
  Tensor<T> core;
  std::vector<Tensor<T>> factors;
  /// If there is one, `core` is this rank's box. The factors are then the same on all ranks, and
  /// whatever needs the core is collective.
  SharedTiling tiling = {};

  const Extents& ranks() const { return tiling ? tiling->shape : core.extents; }
  Spread<T> spread_core() const { return {core, tiling}; }
  void set_core(Spread<T> spread) {
    core = std::move(spread.local);
    tiling = std::move(spread.tiling);
  }
  Peers& holders() const { return spread_core().peers(); }
  /// Of a core that is whole, every rank keeps a box.
  void distribute_core(Device<T>& device, Peers& peers);
  void gather_core(Device<T>& device) { set_core({gathered(device, spread_core())}); }
  const Tensor<T>& norm_carrier() const { return core; }
  Tensor<T>& norm_carrier() { return core; }
  Index stored_numbers() const;
  /// Writes the block that starts at `offsets` into `out`.
  void expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const;
  /// Then writes any blocks inside `region` with no message. Each rank has a region of its own.
  Expander<T> expander(Device<T>& device, const Box& region) const;
  /// Sets the error of a projection of a tensor with this squared norm.
  void set_error(Device<T>& device, double input_squared_norm);

  /// With map(label, array, the rows of its buffer) in the place of each array.
  template <class U, class Map>
  TuckerData<U> with_arrays(const Map& map) const {
    TuckerData<U> result{
        static_cast<const Approximation&>(*this), map("pintuck::core", core, 1), {}, tiling};
    for (const Tensor<T>& factor : factors)
      result.factors.push_back(factor.absent() ? Tensor<U>{}
                                               : map("pintuck::basis", factor, factor.rows()));
    return result;
  }
};

/// The factor of a mode, with the identity written out if it has none.
template <class T>
Tensor<T> explicit_factor(Device<T>& device, const TuckerData<T>& t, int mode);

/// Throws, naming the other format, unless the machine and this limit have room to work on it.
void check_room_for_a_core(const Extents& ranks, Index limit);

/// Gives every rank the first one's result, if each has worked on its own copy of the core.
template <class T>
void broadcast(Device<T>& device, Peers& peers, TuckerData<T>& result);

/// A core's singular values are exact; a sample's still tell what lies beyond them.
void take_leading_values(std::vector<double>& values, const std::vector<double>& exact);

/// `outer` with its core replaced by `inner`, a decomposition of that core. The error is outer's.
template <class T>
TuckerData<T> compose(Device<T>& device, TuckerData<T> outer, const TuckerData<T>& inner);

}  // namespace pintuck::detail
