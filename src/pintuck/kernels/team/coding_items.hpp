#pragma once

#include "pintuck/kernels/coding/kernel.hpp"
#include "pintuck/kernels/team/launch.hpp"

namespace pintuck::detail::team {

template <class Member, class Kernel>
struct InWarps {
  Kernel kernel;
  KOKKOS_FUNCTION void operator()(const Member& member) const {
    kernel(Index{member.league_rank()} * coding::most_lanes + member.team_rank());
  }
};

/// A thread for each item of a coding kernel.
template <class Exec, class Kernel>
void run_items(const Exec& exec, const Kernel& kernel) {
  if constexpr (coding::is_for_the_host<Kernel>) {
    fail(kernel.label, " is no team kernel");
  } else if constexpr (std::is_same_v<Kernel, coding::LanePass> && !on_host<Exec>) {
    // A team is a block of threads, so one of 32 is a warp. A range promises no such thing.
    using Member = typename TeamPolicy<Exec>::member_type;
    launch(kernel.label, TeamPolicy<Exec>(exec, kernel.grid.segments, coding::most_lanes),
           InWarps<Member, Kernel>{kernel});
  } else {
    launch(kernel.label, Range<Exec>(exec, 0, kernel.items()), kernel);
  }
}

}  // namespace pintuck::detail::team
