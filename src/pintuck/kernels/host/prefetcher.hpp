#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <utility>

#include "pintuck/kernels/loop_nest.hpp"

namespace pintuck::detail::host {

inline void prefetch(std::uintptr_t address) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): the address may lie past the array
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

/// Pulls the next tile into the cache at an even pace while the present one is computed, so that a
/// tile costs the larger of its memory time and its arithmetic, not their sum.
class Prefetcher {
 public:
  static constexpr Index line = 64;

  /// For the next `items` items of its work, the caller prefetches from `address` on, `bytes` in
  /// each.
  struct Span {
    std::uintptr_t address;
    Index bytes;
    Index items;
  };

  /// Aims at the x side of `tile`. The work counted for the last tile sets the pace.
  void aim(const void* base, const LoopNest& tile, Index scalar_bytes) {
    tile_ = tile;
    base_ = reinterpret_cast<std::uintptr_t>(base);
    scalar_bytes_ = scalar_bytes;
    const Index step = tile.x_stride[0] * scalar_bytes;
    runs_.reset();
    if (step > 0 && step <= line && work_ > 0) {
      runs_.emplace(tile_, 1);
      start_run();
      const Index runs = tile.size / tile.extent[0];
      bytes_per_work_ = static_cast<float>(runs * left_) / static_cast<float>(work_);
    }
    work_ = 0;
  }
  void stop() { runs_.reset(); }

  /// Announces up to `items` items of `work` multiply-adds each. The span says how many it took.
  Span during(Index work, Index items) {
    Index due = static_cast<Index>(bytes_per_work_ * static_cast<float>(work)) + 1;
    // Short runs, and the end of a long one, are fetched in a burst.
    for (; runs_ && due >= left_; items = 1) {
      for (Index offset = 0; offset < left_; offset += line) prefetch(at_ + offset);
      prefetch(at_ + left_ - 1);
      due -= left_;
      runs_->advance() ? start_run() : runs_.reset();
    }
    if (runs_ && due * items >= left_) items = std::max<Index>(1, (left_ - 1) / due);
    work_ += work * items;
    if (!runs_) return {at_, 0, items};
    left_ -= due * items;
    return {std::exchange(at_, at_ + due * items), due, items};
  }

  /// For callers with no loop to spread the span over.
  void burst(Index work) {
    const Span span = during(work, 1);
    for (Index offset = 0; offset < span.bytes; offset += line) prefetch(span.address + offset);
  }

 private:
  void start_run() {
    at_ = base_ + runs_->x * scalar_bytes_;
    left_ = tile_.extent[0] * tile_.x_stride[0] * scalar_bytes_;
  }

  // An idle kernel still prefetches, and an unmapped address would cost it a page walk each time.
  std::uintptr_t at_ = reinterpret_cast<std::uintptr_t>(this);
  Index left_ = 0;
  Index work_ = 0;
  float bytes_per_work_ = 0;
  std::uintptr_t base_ = 0;
  Index scalar_bytes_ = 0;
  std::optional<Odometer> runs_;
  LoopNest tile_{};
};

}  // namespace pintuck::detail::host
