#pragma once

#include <algorithm>
#include <functional>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail::host {

/// The threads of a host execution space. The host kernels get their parallel_for in this form, so
/// that they are compiled once and by the host compiler, also in a CUDA build.
struct Workers {
  int count = 1;
  std::function<void(const char* label, int jobs, const std::function<void(int)>& job)> run;

  /// Gives each worker one run of the items; work of fewer than `grain` items stays on one.
  template <class Body>
  void split(const char* label, Index items, Index grain, const Body& body) const {
    if (items == 0) return;
    const int jobs =
        static_cast<int>(std::clamp<Index>(items / std::max<Index>(grain, 1), 1, count));
    run(label, jobs, [&](int job) { body(job, items * job / jobs, items * (job + 1) / jobs); });
  }
};

}  // namespace pintuck::detail::host
