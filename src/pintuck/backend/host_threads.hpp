#pragma once

#include <memory>

#include "pintuck/core/workers.hpp"

namespace pintuck::detail {

/// Workers from a plain parallel loop. They pass exceptions on, switch floating-point traps off,
/// and give way where other programs have the cores.
class HostThreads {
 public:
  explicit HostThreads(host::Workers loop);

  const host::Workers& workers() const { return workers_; }
  /// Whether jobs run on the calling thread for now.
  bool is_alone() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
  host::Workers workers_;
};

}  // namespace pintuck::detail
