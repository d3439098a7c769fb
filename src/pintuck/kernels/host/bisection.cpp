#include "pintuck/kernels/host/bisection.hpp"

#include <cmath>
#include <cstdint>
#include <limits>

#include "pintuck/kernels/host/simd.hpp"

namespace pintuck::detail::host {
namespace {

using Shifts = Simd<double>::Vector;
constexpr Index shifts_in_a_vector = Simd<double>::lanes;

/// The matrix with its largest entry near 1.
struct ScaledTridiagonal {
  std::vector<double> diagonal;
  std::vector<double> beside;  ///< with a zero before and after
  double unit;

  explicit ScaledTridiagonal(const Tridiagonal& t) : diagonal(t.diagonal), beside{0} {
    const double largest = *std::max_element(diagonal.begin(), diagonal.end());
    unit = largest > 0 && std::isnormal(largest) ? std::ldexp(1.0, std::ilogb(largest)) : 0;
    for (double& entry : diagonal) entry = unit > 0 ? entry / unit : 0;
    for (const double entry : t.beside) beside.push_back(unit > 0 ? entry / unit : 0);
    beside.push_back(0);
  }

  /// The next pivot of T - shift. One of zero is moved by far less than a rounding.
  Shifts pivot(Index i, double link, Shifts shift, Shifts before) const {
    constexpr double least = 1e-32;
    const Shifts next = diagonal[i] - shift - link * link / before;
    return next * next < least * least ? Shifts{} - least : next;
  }
};

using Counts = Simd<std::uint64_t>::Vector;
/// Several recurrences are in flight at once.
constexpr int chains = vector_registers == 32 ? 4 : 3;
constexpr Index shifts_at_once = chains * shifts_in_a_vector;

// NOLINTBEGIN(modernize-avoid-c-arrays): std::array drops the vector attribute

/// Counts the eigenvalues below each shift, as the changes of sign among the leading minors of
/// T - shift. Unlike the pivots, those need no division.
void count_below(const std::vector<double>& diagonal, const std::vector<double>& squared_links,
                 const Shifts (&shifts)[chains], Counts (&counts)[chains]) {
  // So many steps cannot underflow, since no link is below `least_squared_link`.
  constexpr Index steps_in_range = 8;
  Shifts minors[chains], before[chains] = {};
  Counts changes[chains] = {};
  for (Shifts& minor : minors) minor = Shifts{} + 1;
  for (Index first = 0; first < count(diagonal); first += steps_in_range) {
    const Index end = std::min<Index>(first + steps_in_range, count(diagonal));
    for (Index i = first; i < end; ++i) {
#pragma GCC unroll 4
      for (int c = 0; c < chains; ++c) {
        const Shifts next = (diagonal[i] - shifts[c]) * minors[c] - squared_links[i] * before[c];
        changes[c] += (reinterpret_cast<Counts>(next) ^ reinterpret_cast<Counts>(minors[c])) >> 63;
        before[c] = minors[c];
        minors[c] = next;
      }
    }
#pragma GCC unroll 4
    for (int c = 0; c < chains; ++c) {
      const auto size = [](Shifts x) {
        return reinterpret_cast<Shifts>(reinterpret_cast<Counts>(x) << 1 >> 1);
      };
      const Shifts scale = 1 / (size(minors[c]) + size(before[c]));
      minors[c] *= scale;
      before[c] *= scale;
    }
  }
  std::copy_n(changes, chains, counts);
}

}  // namespace

std::vector<double> eigenvalues_by_bisection(const Workers& workers, const Tridiagonal& t) {
  const ScaledTridiagonal matrix(t);
  const Index n = count(matrix.diagonal);
  // Its root is far below a rounding of the largest entry.
  constexpr double least_squared_link = 1e-35;
  std::vector<double> squared_links(n);
  double above_all = 0;
  for (Index i = 0; i < n; ++i) {
    squared_links[i] = std::max(matrix.beside[i] * matrix.beside[i], least_squared_link);
    above_all = std::max(above_all, matrix.diagonal[i] + std::abs(matrix.beside[i]) +
                                        std::abs(matrix.beside[i + 1]));
  }
  const double last_step = std::ldexp(above_all, -std::numeric_limits<double>::digits - 1);
  std::vector<double> values(n + shifts_at_once);
  // Finds the values from the `first` on, which lie below 2 * step, and returns the least.
  const auto bisect = [&](Index first, double step) {
    Shifts lowest[chains] = {}, shifts[chains];
    Counts below[chains];
    Counts place{};
    for (int lane = 0; lane < shifts_in_a_vector; ++lane) place[lane] = first + lane;
    for (; step >= last_step && step > 0; step /= 2) {
      for (int c = 0; c < chains; ++c) shifts[c] = lowest[c] + step;
      count_below(matrix.diagonal, squared_links, shifts, below);
      for (int c = 0; c < chains; ++c) {
        const Counts not_above = below[c] + place + std::uint64_t(c * shifts_in_a_vector);
        lowest[c] = not_above < std::uint64_t(n) ? shifts[c] : lowest[c];
      }
    }
    for (const Shifts& found : lowest) {
      for (int lane = 0; lane < shifts_in_a_vector; ++lane)
        values[first++] = found[lane] * matrix.unit;
    }
    return double{lowest[chains - 1][shifts_in_a_vector - 1]};
  };
  const Index batches = ceil_div(n, shifts_at_once);
  const auto jobs = static_cast<int>(std::min<Index>(batches, workers.count));
  workers.run("pintuck::bisection", jobs, [&](int job) {
    double step = above_all / 2;
    for (Index i = job; i < batches; i += jobs) {
      const double least = bisect(i * shifts_at_once, step);
      while (step > least && step >= last_step && step > 0) step /= 2;
    }
  });
  values.resize(n);
  return values;
}

// NOLINTEND(modernize-avoid-c-arrays)

HostMatrix twisted_eigenvectors(const Tridiagonal& t, const std::vector<double>& values,
                                Index wanted) {
  const ScaledTridiagonal matrix(t);
  const Index n = count(matrix.diagonal);
  HostMatrix vectors(n, wanted);
  const Aligned<double> work(3 * (n + 2) * shifts_in_a_vector);
  auto* down = reinterpret_cast<Shifts*>(work.data()) + 1;
  Shifts* up = down + n + 2;
  Shifts* z = up + n + 2;
  down[-1] = up[n] = Shifts{} + 1;
  for (Index first = 0; first < wanted; first += shifts_in_a_vector) {
    const Index columns = std::min(shifts_in_a_vector, wanted - first);
    Shifts shift{};
    for (int lane = 0; lane < columns && matrix.unit > 0; ++lane)
      shift[lane] = values[first + lane] / matrix.unit;
    for (Index i = 0, j = n - 1; i < n; ++i, --j) {
      down[i] = matrix.pivot(i, matrix.beside[i], shift, down[i - 1]);
      up[j] = matrix.pivot(j, matrix.beside[j + 1], shift, up[j + 1]);
    }
    // The two factorisations meet where the vector is largest.
    Shifts twist{};
    Shifts least = Shifts{} + HUGE_VAL;
    for (Index i = 0; i < n; ++i) {
      const Shifts gap = down[i] + up[i] - (matrix.diagonal[i] - shift);
      twist = gap * gap < least ? Shifts{} + static_cast<double>(i) : twist;
      least = gap * gap < least ? gap * gap : least;
    }
    for (Index i = n - 1; i >= 0; --i) {
      const Shifts entry = -matrix.beside[i + 1] / down[i] * z[i + 1];
      z[i] = twist > static_cast<double>(i) ? entry : Shifts{} + 1;
    }
    Shifts squares{};
    for (Index i = 0; i < n; ++i) {
      z[i] = twist < static_cast<double>(i) ? -matrix.beside[i] / up[i] * z[i - 1] : z[i];
      squares += z[i] * z[i];
    }
    for (int lane = 0; lane < columns; ++lane) {
      const double scale = 1 / std::sqrt(squares[lane]);
      for (Index i = 0; i < n; ++i) vectors(i, first + lane) = z[i][lane] * scale;
    }
  }
  return vectors;
}

}  // namespace pintuck::detail::host
