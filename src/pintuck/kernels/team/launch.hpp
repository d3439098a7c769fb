#pragma once

// Policies, and what the threads of a team do together.

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/kernels/team/flat_view.hpp"

#if defined(__CUDA_ARCH__) || defined(__HIP_DEVICE_COMPILE__)
#define PINTUCK_PRAGMA(TEXT) _Pragma(#TEXT)
#define PINTUCK_UNROLL(TIMES) PINTUCK_PRAGMA(unroll TIMES)
#else
#define PINTUCK_UNROLL(TIMES)
#endif

namespace pintuck::detail::team {

template <class Exec>
inline constexpr bool on_host = std::is_same_v<typename Exec::memory_space, Kokkos::HostSpace>;

/// Without this hint, a functor above 512 bytes goes through constant memory, and its launch waits
/// for the last one that did.
using InArguments = Kokkos::Experimental::WorkItemProperty::HintLightWeight_t;

template <class Exec>
using Range = Kokkos::RangePolicy<Exec, Kokkos::IndexType<Index>, InArguments>;
template <class Exec>
using TeamPolicy = Kokkos::TeamPolicy<Exec, InArguments>;

template <class Policy, class Functor>
void launch(const char* label, const Policy& policy, const Functor& functor) {
  static_assert(sizeof(Functor) <= 3584, "a kernel's arguments hold 4096 bytes, with its policy");
  Kokkos::parallel_for(label, policy, functor);
}

/// For the routines of Kokkos Kernels, whose inner loops run over the lanes of a warp.
template <class Exec>
TeamPolicy<Exec> in_warps(const Exec& exec, Index teams, int team_size) {
  constexpr int most_warps = 4;
  return {exec, static_cast<int>(teams), std::min(team_size, most_warps), on_host<Exec> ? 1 : 32};
}

// On CUDA in Kokkos 3.4, a reduction may overwrite the last before all threads have read that.
template <class Member>
KOKKOS_INLINE_FUNCTION double team_sum(const Member& member, double value) {
  member.team_reduce(Kokkos::Sum<double>(value));
  member.team_barrier();
  return value;
}

template <class Member, class Value>
KOKKOS_INLINE_FUNCTION double team_max(const Member& member, Index n, const Value& value) {
  double result = 0;
  Kokkos::parallel_reduce(
      Kokkos::TeamVectorRange(member, n),
      [&](Index i, double& largest) { largest = value(i) > largest ? value(i) : largest; },
      Kokkos::Max<double>(result));
  member.team_barrier();
  return result;
}

}  // namespace pintuck::detail::team
