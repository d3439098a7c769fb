#pragma once

#include <algorithm>
#include <atomic>
#include <functional>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail::host {

/// The threads of a host execution space. The host kernels get their parallel_for in this form, so
/// that they are compiled once and by the host compiler, also in a CUDA build.
struct Workers {
  int count = 1;
  std::function<void(const char* label, int jobs, const std::function<void(int)>& job)> run =
      [](const char* /*label*/, int jobs, const std::function<void(int)>& job) {
        for (int i = 0; i < jobs; ++i) job(i);
      };

  /// Gives each worker one run of the items; work of fewer than `grain` items stays on one.
  template <class Body>
  void split(const char* label, Index items, Index grain, const Body& body) const {
    if (items == 0) return;
    const int jobs =
        static_cast<int>(std::clamp<Index>(items / std::max<Index>(grain, 1), 1, count));
    run(label, jobs, [&](int job) { body(job, items * job / jobs, items * (job + 1) / jobs); });
  }
};

/// Each worker starts on a run of jobs of its own, which suits first-touch placement, and then
/// helps those that are behind.
class JobQueue {
 public:
  static constexpr Index none = -1;

  JobQueue(Index jobs, int most_workers) : runs_(std::clamp<Index>(jobs, 1, most_workers)) {
    for (int worker = 0; worker < workers(); ++worker) {
      runs_[worker].next = jobs * worker / workers();
      runs_[worker].end = jobs * (worker + 1) / workers();
    }
  }

  int workers() const { return count(runs_); }
  Index take(int worker) {
    for (int i = 0; i < workers(); ++i) {
      Run& run = runs_[(worker + i) % workers()];
      // A job is taken one ahead of its start, so another's last one is no gain.
      if (run.end - run.next < (i == 0 ? 1 : 2)) continue;
      if (const Index job = run.next++; job < run.end) return job;
    }
    return none;
  }

 private:
  struct alignas(64) Run {
    std::atomic<Index> next;
    Index end;
  };
  std::vector<Run> runs_;
};

}  // namespace pintuck::detail::host
