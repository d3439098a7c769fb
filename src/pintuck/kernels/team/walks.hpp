#pragma once

#include "pintuck/kernels/team/launch.hpp"

namespace pintuck::detail::team {

/// Two arrays in step, cut into walks of one stride each, so that a thread finds its place once for
/// many entries. On a GPU, neighbouring walks start at neighbours in y, which coalesces accesses.
template <class Exec>
class Walks {
 public:
  Walks(const Extents& extents, const Extents& x_strides, const Extents& y_strides)
      : starts_(make_loop_nest(extents, x_strides, y_strides)) {
    constexpr Index longest = on_host<Exec> ? 256 : 32;
    int level = 0;
    if (!on_host<Exec> && starts_.extent[0] < longest * longest) {
      const Index* beyond_the_first =
          std::max_element(starts_.extent + 1, starts_.extent + starts_.depth);
      if (*beyond_the_first * longest > starts_.extent[0] && *beyond_the_first > 1)
        level = static_cast<int>(beyond_the_first - starts_.extent);
    }
    const Index n = std::max<Index>(starts_.extent[level], 1);
    const Index pieces = ceil_div(n, longest);
    length_ = static_cast<int>(ceil_div(n, pieces));
    // The pieces of that loop lie one after another on a host, and interleaved on a GPU.
    const Index gap = on_host<Exec> ? 1 : pieces;
    step_ = {gap * starts_.x_stride[level], gap * starts_.y_stride[level]};
    const Index lead = on_host<Exec> ? length_ : 1;
    piece_ = {lead * starts_.x_stride[level], lead * starts_.y_stride[level]};
    whole_pieces_ = on_host<Exec> ? pieces - 1 : n - (length_ - 1) * pieces;
    short_length_ = on_host<Exec> ? static_cast<int>(n - (pieces - 1) * length_) : length_ - 1;
    // They count fastest if they are of the fastest loop, and else slowest.
    pieces_first_ = level == 0;
    starts_.move_inward(level, 0);
    starts_.drop_innermost();
    faster_ = pieces_first_ ? pieces : std::max<Index>(starts_.size, 1);
    count_ = product(extents) == 0 ? 0 : starts_.size * pieces;
  }

  KOKKOS_FUNCTION Index count() const { return count_; }

  template <class Visit>
  KOKKOS_FORCEINLINE_FUNCTION void take(Index walk, const Visit& visit) const {
    const Index slow = walk < faster_ ? 0 : walk / faster_;
    const Index fast = walk - slow * faster_;
    const Index piece = pieces_first_ ? fast : slow;
    Offsets at = offsets_at(starts_, pieces_first_ ? slow : fast);
    at.x += piece * piece_.x;
    at.y += piece * piece_.y;
    PINTUCK_UNROLL(4)
    for (int left = piece < whole_pieces_ ? length_ : short_length_; left > 0; --left) {
      visit(at);
      at.x += step_.x;
      at.y += step_.y;
    }
  }

 private:
  LoopNest starts_;
  Offsets step_;
  Offsets piece_;
  Index whole_pieces_;
  Index faster_;
  Index count_;
  int length_;
  int short_length_;
  bool pieces_first_;
};

}  // namespace pintuck::detail::team
