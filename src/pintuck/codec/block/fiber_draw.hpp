#pragma once

#include "pintuck/codec/workspace.hpp"
#include "pintuck/core/staged.hpp"

namespace pintuck::detail::codec {

/// Draws the fibers of a core that decide its size: each with a chance that grows with its norm.
template <class T>
class FiberDraw {
 public:
  struct Drawn {
    Extents columns;
    std::vector<double> weights;  ///< how many fibers each stands for
  };

  FiberDraw(Workspace<T>& work, const Tensor<T>& core, int mode, double step);
  /// About `wanted` fibers, or all that are not zero.
  Drawn draw(Index wanted, RandomStream stream);

 private:
  Tensor<T> interest_;
  Staged<T> on_host_;
  std::vector<double> group_sums_;
};

}  // namespace pintuck::detail::codec
