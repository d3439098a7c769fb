#pragma once

// One thread for each walk. Device documents each kernel.

#include "pintuck/core/device.hpp"
#include "pintuck/kernels/random.hpp"
#include "pintuck/kernels/team/walks.hpp"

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
  const Walks<Exec> walks(x.extents, x.strides, x.strides);
  const FlatView<T, Exec> to(x);
  launch(
      "pintuck::fill", Range<Exec>(exec, 0, walks.count()),
      KOKKOS_LAMBDA(Index i) { walks.take(i, [&](Offsets at) { to[at.y] = value; }); });
}

template <class Exec, class T>
void combine(const Exec& exec, Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) {
  const Walks<Exec> walks(y.extents, x.strides, y.strides);
  const FlatView<T, Exec> from(x);
  const FlatView<T, Exec> to(y);
  launch(
      "pintuck::combine", Range<Exec>(exec, 0, walks.count()), KOKKOS_LAMBDA(Index i) {
        if (how == Combine::assign)
          return walks.take(i, [&](Offsets at) { to[at.y] = alpha * from[at.x]; });
        walks.take(i, [&](Offsets at) {
          const T old = to[at.y];
          const T given = from[at.x];
          const T term = alpha * given;
          to[at.y] = how == Combine::add        ? old + term
                     : how == Combine::multiply ? old * term
                     : how == Combine::divide   ? old / term
                     : how == Combine::overlay  ? (is_nan(given) ? alpha * old : given)
                     : is_nan(old)              ? term
                                                : old;
        });
      });
}

template <class Exec, class From, class To>
void convert(const Exec& exec, const Tensor<From>& x, const Tensor<To>& y) {
  const Walks<Exec> walks(y.extents, x.strides, y.strides);
  const FlatView<From, Exec> from(x);
  const FlatView<To, Exec> to(y);
  launch(
      "pintuck::convert", Range<Exec>(exec, 0, walks.count()), KOKKOS_LAMBDA(Index i) {
        walks.take(i, [&](Offsets at) { to[at.y] = static_cast<To>(from[at.x]); });
      });
}

template <class Exec, class T>
void add_up(const Exec& exec, const Tensor<T>& x, Index terms, Index step, const Tensor<T>& y,
            bool accumulate) {
  const LoopNest nest = make_loop_nest(y.extents, x.strides, y.strides);
  const FlatView<T, Exec> from(x, 0, (terms - 1) * step);
  const FlatView<T, Exec> to(y);
  launch(
      "pintuck::add_up", Range<Exec>(exec, 0, nest.size), KOKKOS_LAMBDA(Index i) {
        const Offsets at = offsets_at(nest, i);
        CompensatedSum sum;
        PINTUCK_UNROLL(8)
        for (Index term = 0; term < terms; ++term) sum.add(from[at.x + term * step]);
        to[at.y] = static_cast<T>(accumulate ? to[at.y] + sum.value() : sum.value());
      });
}

template <class Exec, class T>
void gaussian(const Exec& exec, const Tensor<T>& x, RandomStream stream, Index first,
              const Extents& counter_strides) {
  // A draw costs far more than finding its place.
  const LoopNest nest = make_loop_nest(x.extents, counter_strides, x.strides);
  const FlatView<T, Exec> to(x);
  launch(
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
  const Walks<Exec> walks(copy.from.extents, copy.from.strides, copy.to.strides);
  const FlatView<T, Exec> from = spanning(copy.from, copy.from_starts);
  const FlatView<T, Exec> to = spanning(copy.to, copy.to_starts);
  const Index fibers = count(copy.from_starts);
  launch(
      "pintuck::gather", Range<Exec>(exec, 0, walks.count() * fibers), KOKKOS_LAMBDA(Index i) {
        const Index j = i / walks.count();
        const Offsets start{starts(j), starts(fibers + j)};
        walks.take(i - j * walks.count(),
                   [&](Offsets at) { to[start.y + at.y] = from[start.x + at.x]; });
      });
}

template <class Exec, class T>
void fix_signs(const Exec& exec, int team_size, const Tensor<T>& matrix, const Tensor<T>& signs) {
  using Member = typename TeamPolicy<Exec>::member_type;
  const FlatView<T, Exec> entries(matrix);
  const FlatView<T, Exec> applied(signs);
  const Index rows = matrix.rows();
  const Index lead = matrix.strides[1];
  launch(
      "pintuck::fix_signs", in_warps(exec, matrix.columns(), rows > 256 ? team_size : 1),
      KOKKOS_LAMBDA(const Member& member) {
        const Index start = member.league_rank() * lead;
        const double highest = team_max(member, rows, [&](Index i) { return entries[start + i]; });
        const double lowest = team_max(member, rows, [&](Index i) { return -entries[start + i]; });
        const T sign = lowest > highest ? -1 : 1;
        Kokkos::parallel_for(Kokkos::TeamVectorRange(member, rows),
                             [&](Index i) { entries[start + i] *= sign; });
        Kokkos::single(Kokkos::PerTeam(member), [&] { applied[member.league_rank()] = sign; });
      });
}

}  // namespace pintuck::detail::team
