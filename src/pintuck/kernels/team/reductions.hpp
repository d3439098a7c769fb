#pragma once

// Each thread adds up its walks with compensation, and each team writes its own sums, which the
// host adds up when it next waits.

#include "pintuck/kernels/team/elementwise.hpp"

namespace pintuck::detail::team {

template <class Exec>
struct Reduction {
  Walks<Exec> walks;
  int team_size;
  int teams;

  /// The teams are those of each of `at_once` such reductions.
  template <class T>
  Reduction(const DeviceTraits& traits, const Tensor<T>& x, const Tensor<T>& y, Index at_once = 1)
      : walks(x.extents, y.strides, x.strides), team_size(traits.team_size) {
    while (team_size > 32 && team_size >= 2 * walks.count()) team_size /= 2;
    // These kernels need few registers, so a GPU holds more of their teams than of the others.
    const Index resident = Index{on_host<Exec> ? 1 : 4} * traits.workers;
    teams = static_cast<int>(
        std::min(ceil_div(walks.count(), team_size), std::max<Index>(resident / at_once, 1)));
  }
};

template <class Exec, class T>
void squared_norms(const Exec& exec, const Reduction<Exec>& reduction, const Tensor<T>& x,
                   Index tensors, Index step, double* sums) {
  using Member = typename TeamPolicy<Exec>::member_type;
  const Walks<Exec> walks = reduction.walks;
  const int teams = reduction.teams;
  const Index reach = (tensors - 1) * step;
  const FlatView<T, Exec> from(x, std::min<Index>(reach, 0), std::max<Index>(reach, 0));
  launch(
      "pintuck::squared_norm",
      TeamPolicy<Exec>(exec, static_cast<int>(tensors * teams), reduction.team_size),
      KOKKOS_LAMBDA(const Member& member) {
        const Index start = member.league_rank() / teams * step;
        CompensatedSum sum;
        for (Index i = member.league_rank() % teams * member.team_size() + member.team_rank();
             i < walks.count(); i += teams * member.team_size()) {
          double part = 0;
          walks.take(i, [&](Offsets at) {
            const double entry = from[start + at.y];
            part += entry * entry;
          });
          sum.add(part);
        }
        const double total = team_sum(member, sum.value());
        if (member.team_rank() == 0) sums[member.league_rank()] = total;
      });
}

template <class Exec, class T>
void compare(const Exec& exec, const Reduction<Exec>& reduction, const Tensor<T>& x,
             const Tensor<T>& y, double scale, Comparison* sums) {
  using Member = typename TeamPolicy<Exec>::member_type;
  const Walks<Exec> walks = reduction.walks;
  const FlatView<T, Exec> data(x);
  const FlatView<T, Exec> other(y);
  launch(
      "pintuck::compare", TeamPolicy<Exec>(exec, reduction.teams, reduction.team_size),
      KOKKOS_LAMBDA(const Member& member) {
        ComparisonSum sum;
        for (Index i = member.league_rank() * member.team_size() + member.team_rank();
             i < walks.count(); i += member.league_size() * member.team_size()) {
          Comparison part;
          walks.take(i, [&](Offsets at) { add_pair(part, data[at.y], other[at.x], scale); });
          sum.add(part);
        }
        Comparison all = sum.value();
        all.squared_norm = team_sum(member, all.squared_norm);
        all.squared_distance = team_sum(member, all.squared_distance);
        all.nan_only_in_x = Index(team_sum(member, double(all.nan_only_in_x)));
        all.nan_only_in_y = Index(team_sum(member, double(all.nan_only_in_y)));
        member.team_reduce(Kokkos::Max<double>(all.max_distance));
        if (member.team_rank() == 0) sums[member.league_rank()] = all;
      });
}

/// This one waits for its result.
template <class Exec, class T>
Scan scan(const Exec& exec, const Tensor<T>& x, const Extents& position_strides, NanIs nan) {
  const Walks<Exec> walks(x.extents, position_strides, x.strides);
  const FlatView<T, Exec> from(x);
  const Range<Exec> all(exec, 0, walks.count());
  const T largest_finite = std::numeric_limits<T>::max();
  const bool holes = nan == NanIs::a_hole;
  Scan result;
  Kokkos::parallel_reduce(
      "pintuck::max_abs", all,
      KOKKOS_LAMBDA(Index i, double& largest) {
        walks.take(i, [&](Offsets at) {
          const T size = magnitude(from[at.y]);
          const double seen = holes && is_nan(size) ? 0 : size <= largest_finite ? size : HUGE_VAL;
          if (seen > largest) largest = seen;
        });
      },
      Kokkos::Max<double>(result.max_abs));
  if (result.max_abs <= largest_finite) return result;
  Kokkos::parallel_reduce(
      "pintuck::first_non_finite", all,
      KOKKOS_LAMBDA(Index i, Index & first) {
        walks.take(i, [&](Offsets at) {
          if (holes && is_nan(from[at.y])) return;
          if (!(magnitude(from[at.y]) <= largest_finite) && at.x < first) first = at.x;
        });
      },
      Kokkos::Min<Index>(result.first_non_finite));
  return result;
}

}  // namespace pintuck::detail::team
