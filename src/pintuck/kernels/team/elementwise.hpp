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
        } else if (how == Combine::divide) {
          to[at.y] /= alpha * from[at.x];
        } else if (how == Combine::assign || is_nan(to[at.y])) {
          to[at.y] = alpha * from[at.x];
        }
      });
}

/// Each thread adds up its own entries with compensation, and only those sums are reduced.
template <class Exec, class T>
class Comparer {
 public:
  enum Quantity { norm, distance, largest, only_in_x, only_in_y };

  Comparer(const Exec& exec, const Tensor<T>& x, const Tensor<T>& y, double scale)
      : nest_(make_loop_nest(x.extents, y.strides, x.strides)),
        x_(x),
        y_(y),
        scale_(scale),
        threads_(std::min<Index>(nest_.size, exec.concurrency())) {}

  double reduce(const Exec& exec, Quantity quantity) {
    quantity_ = quantity;
    double result = 0;
    const Range<Exec> threads(exec, 0, threads_);
    if (quantity != largest) {
      Kokkos::parallel_reduce("pintuck::compare", threads, *this, Kokkos::Sum<double>(result));
    } else {
      Kokkos::parallel_reduce("pintuck::compare", threads, *this, Kokkos::Max<double>(result));
    }
    return std::max(result, 0.0);
  }

  KOKKOS_FUNCTION void operator()(Index thread, double& result) const {
    CompensatedSum sum;
    for (Index i = thread; i < nest_.size; i += threads_) {
      const Offsets at = offsets_at(nest_, i);
      Comparison one;
      add_pair(one, x_[at.y], y_[at.x], scale_);
      if (quantity_ == norm) sum.add(one.squared_norm);
      if (quantity_ == distance) sum.add(one.squared_distance);
      if (quantity_ == only_in_x) result += static_cast<double>(one.nan_only_in_x);
      if (quantity_ == only_in_y) result += static_cast<double>(one.nan_only_in_y);
      if (quantity_ == largest && one.max_distance > result) result = one.max_distance;
    }
    if (quantity_ != largest) result += sum.value();
  }

 private:
  LoopNest nest_;
  FlatView<T, Exec> x_;
  FlatView<T, Exec> y_;
  double scale_;
  Index threads_;
  Quantity quantity_ = norm;
};

template <class Exec, class T>
Comparison compare(const Exec& exec, const Tensor<T>& x, const Tensor<T>& y, double scale) {
  using Kernel = Comparer<Exec, T>;
  Kernel kernel(exec, x, y, scale);
  return {kernel.reduce(exec, Kernel::norm), kernel.reduce(exec, Kernel::distance),
          kernel.reduce(exec, Kernel::largest),
          static_cast<Index>(kernel.reduce(exec, Kernel::only_in_x)),
          static_cast<Index>(kernel.reduce(exec, Kernel::only_in_y))};
}

template <class Exec, class T>
double squared_norm(const Exec& exec, const Tensor<T>& x) {
  const LoopNest nest = make_loop_nest(x.extents, x.strides, x.strides);
  const FlatView<T, Exec> from(x);
  const Index threads = std::min<Index>(nest.size, exec.concurrency());
  double total = 0;
  Kokkos::parallel_reduce(
      "pintuck::squared_norm", Range<Exec>(exec, 0, threads),
      KOKKOS_LAMBDA(Index thread, double& result) {
        CompensatedSum sum;
        for (Index i = thread; i < nest.size; i += threads) {
          const double value = from[offsets_at(nest, i).y];
          sum.add(value * value);
        }
        result += sum.value();
      },
      total);
  return total;
}

template <class Exec, class T>
Scan scan(const Exec& exec, const Tensor<T>& x, const Extents& position_strides, NanIs nan) {
  const LoopNest nest = make_loop_nest(x.extents, position_strides, x.strides);
  const FlatView<T, Exec> from(x);
  const Range<Exec> entries(exec, 0, nest.size);
  const T largest_finite = std::numeric_limits<T>::max();
  const bool holes = nan == NanIs::a_hole;
  Scan result;
  Kokkos::parallel_reduce(
      "pintuck::max_abs", entries,
      KOKKOS_LAMBDA(Index i, double& largest) {
        const T size = magnitude(from[offsets_at(nest, i).y]);
        const double seen = holes && is_nan(size) ? 0 : size <= largest_finite ? size : HUGE_VAL;
        if (seen > largest) largest = seen;
      },
      Kokkos::Max<double>(result.max_abs));
  if (result.max_abs <= largest_finite) return result;
  Kokkos::parallel_reduce(
      "pintuck::first_non_finite", entries,
      KOKKOS_LAMBDA(Index i, Index & first) {
        const Offsets at = offsets_at(nest, i);
        if (holes && is_nan(from[at.y])) return;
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
  // On CUDA in Kokkos 3.4, the next reduction may overwrite this one before all threads have read
  // it.
  member.team_barrier();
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
        Kokkos::parallel_for(Kokkos::TeamThreadRange(member, rows),
                             [&](Index i) { entries[start + i] *= sign; });
        Kokkos::single(Kokkos::PerTeam(member), [&] { applied[member.league_rank()] = sign; });
      });
}

}  // namespace pintuck::detail::team
