#pragma once

// One thread for each entry. Device documents each kernel.

#include <algorithm>

#include "pintuck/core/device.hpp"
#include "pintuck/core/kokkos_compat.hpp"
#include "pintuck/kernels/random.hpp"
#include "pintuck/kernels/team/flat_view.hpp"

namespace pintuck::detail::team {

template <class T>
KOKKOS_FORCEINLINE_FUNCTION bool is_nan(T value) {
  return value != value;  // NOLINT(misc-redundant-expression)
}

template <class T>
KOKKOS_FORCEINLINE_FUNCTION T magnitude(T value) {
  return value < 0 ? -value : value;
}

template <class Exec, class T>
void fill(const Exec& exec, const Tensor<T>& x, T value) {
  const LoopNest nest = make_loop_nest(x.extents, x.strides, x.strides);
  const FlatView<T, Exec> to(x);
  Kokkos::parallel_for(
      "pintuck::fill", Range<Exec>(exec, 0, nest.size),
      KOKKOS_LAMBDA(Index i) { to[offsets_at(nest, i).y] = value; });
}

template <class Exec, class T>
void combine(const Exec& exec, Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) {
  const LoopNest nest = make_loop_nest(y.extents, x.strides, y.strides);
  const FlatView<T, Exec> from(x);
  const FlatView<T, Exec> to(y);
  Kokkos::parallel_for(
      "pintuck::combine", Range<Exec>(exec, 0, nest.size), KOKKOS_LAMBDA(Index i) {
        const Offsets at = offsets_at(nest, i);
        if (how == Combine::add) {
          to[at.y] += alpha * from[at.x];
        } else if (how == Combine::multiply) {
          to[at.y] *= alpha * from[at.x];
        } else if (how == Combine::assign || is_nan(to[at.y])) {
          to[at.y] = alpha * from[at.x];
        }
      });
}

/// The sum of (x - weight y)^2, over all entries or over those where x is not NaN.
template <class Exec, class T>
double sum_of_squares(const Exec& exec, const Tensor<T>& x, const Tensor<T>& y, double weight,
                      bool skip_nan) {
  const LoopNest nest = make_loop_nest(x.extents, y.strides, x.strides);
  const FlatView<T, Exec> first(x);
  const FlatView<T, Exec> second(y);
  double total = 0;
  Kokkos::parallel_reduce(
      "pintuck::sum_of_squares", Range<Exec>(exec, 0, nest.size),
      KOKKOS_LAMBDA(Index i, double& sum) {
        const Offsets at = offsets_at(nest, i);
        double value = first[at.y];
        if (skip_nan && is_nan(value)) return;
        if (weight != 0) value -= weight * second[at.x];
        sum += value * value;
      },
      total);
  return total;
}

template <class Exec, class T>
Scan scan(const Exec& exec, const Tensor<T>& x, const Extents& position_strides) {
  const LoopNest nest = make_loop_nest(x.extents, position_strides, x.strides);
  const FlatView<T, Exec> from(x);
  const Range<Exec> entries(exec, 0, nest.size);
  const T largest_finite = std::numeric_limits<T>::max();
  Scan result;
  Kokkos::parallel_reduce(
      "pintuck::max_abs", entries,
      KOKKOS_LAMBDA(Index i, double& largest) {
        const T size = magnitude(from[offsets_at(nest, i).y]);
        const double seen = size <= largest_finite ? size : HUGE_VAL;
        if (seen > largest) largest = seen;
      },
      Kokkos::Max<double>(result.max_abs));
  if (result.max_abs <= largest_finite) return result;
  Kokkos::parallel_reduce(
      "pintuck::first_non_finite", entries,
      KOKKOS_LAMBDA(Index i, Index & first) {
        const Offsets at = offsets_at(nest, i);
        if (!(magnitude(from[at.y]) <= largest_finite) && at.x < first) first = at.x;
      },
      Kokkos::Min<Index>(result.first_non_finite));
  return result;
}

template <class Exec, class T>
void gaussian(const Exec& exec, const Tensor<T>& x, RandomStream stream, Index first,
              const Extents& counter_strides) {
  const LoopNest nest = make_loop_nest(x.extents, counter_strides, x.strides);
  const FlatView<T, Exec> to(x);
  Kokkos::parallel_for(
      "pintuck::gaussian", Range<Exec>(exec, 0, nest.size), KOKKOS_LAMBDA(Index i) {
        const Offsets at = offsets_at(nest, i);
        const GaussianPair draws = gaussian_pair(stream, (first + at.x) / 2);
        to[at.y] = static_cast<T>((first + at.x) % 2 == 0 ? draws.even : draws.odd);
      });
}

/// `starts` holds the copy's from_starts and then its to_starts, in device memory.
template <class Exec, class T>
void copy_fibers(const Exec& exec, const FiberCopy<T>& copy, Unmanaged<Index*, Exec> starts) {
  const auto spanning = [](const Tensor<T>& x, const Extents& offsets) {
    const auto range = std::minmax_element(offsets.begin(), offsets.end());
    return FlatView<T, Exec>(x, *range.first, *range.second);
  };
  const LoopNest nest = make_loop_nest(copy.from.extents, copy.from.strides, copy.to.strides);
  const FlatView<T, Exec> from = spanning(copy.from, copy.from_starts);
  const FlatView<T, Exec> to = spanning(copy.to, copy.to_starts);
  const Index fibers = count(copy.from_starts);
  Kokkos::parallel_for(
      "pintuck::gather", Range<Exec>(exec, 0, nest.size * fibers), KOKKOS_LAMBDA(Index i) {
        const Offsets at = offsets_at(nest, i % nest.size);
        const Index j = i / nest.size;
        to[starts(fibers + j) + at.y] = from[starts(j) + at.x];
      });
}

template <class Member, class Value>
KOKKOS_INLINE_FUNCTION double team_max(const Member& member, Index n, const Value& value) {
  double result = 0;
  Kokkos::parallel_reduce(
      Kokkos::TeamThreadRange(member, n),
      [&](Index i, double& largest) { largest = value(i) > largest ? value(i) : largest; },
      Kokkos::Max<double>(result));
  return result;
}

template <class Exec, class T>
void fix_signs(const Exec& exec, int team_size, const Tensor<T>& matrix, const Tensor<T>& signs) {
  using Member = typename Kokkos::TeamPolicy<Exec>::member_type;
  const FlatView<T, Exec> entries(matrix);
  const FlatView<T, Exec> applied(signs);
  const Index rows = matrix.rows();
  const Index lead = matrix.strides[1];
  Kokkos::parallel_for(
      "pintuck::fix_signs", team_policy(exec, matrix.columns(), team_size),
      KOKKOS_LAMBDA(const Member& member) {
        const Index start = member.league_rank() * lead;
        const double highest = team_max(member, rows, [&](Index i) { return entries[start + i]; });
        const double lowest = team_max(member, rows, [&](Index i) { return -entries[start + i]; });
        const T sign = lowest > highest ? -1 : 1;
        member.team_barrier();
        Kokkos::parallel_for(Kokkos::TeamThreadRange(member, rows),
                             [&](Index i) { entries[start + i] *= sign; });
        Kokkos::single(Kokkos::PerTeam(member), [&] { applied[member.league_rank()] = sign; });
      });
}

}  // namespace pintuck::detail::team
