#include "pintuck/kernels/host/bisection.hpp"

#include <cmath>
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

}  // namespace

std::vector<double> eigenvalues_by_bisection(const Workers& workers, const Tridiagonal& t) {
  const ScaledTridiagonal matrix(t);
  const Index n = count(matrix.diagonal);
  double above_all = 0;
  for (Index i = 0; i < n; ++i) {
    above_all = std::max(above_all, matrix.diagonal[i] + std::abs(matrix.beside[i]) +
                                        std::abs(matrix.beside[i + 1]));
  }
  // Several divisions are in flight at once.
  constexpr int chains = 4;
  constexpr int halvings = std::numeric_limits<double>::digits + 1;
  constexpr Index at_once = chains * shifts_in_a_vector;
  std::vector<double> values(n + at_once);
  const auto bisect = [&](Index first) {
    // NOLINTBEGIN(modernize-avoid-c-arrays): std::array drops the vector attribute
    Shifts lowest[chains] = {}, pivots[chains], above[chains];
    // NOLINTEND(modernize-avoid-c-arrays)
    Shifts place{};
    for (int lane = 0; lane < shifts_in_a_vector; ++lane)
      place[lane] = static_cast<double>(first + lane);
    double step = above_all;
    for (int halving = 0; halving < halvings; ++halving) {
      step /= 2;
      for (int c = 0; c < chains; ++c) {
        pivots[c] = Shifts{} + 1;
        above[c] = Shifts{};
      }
      for (Index i = 0; i < n; ++i) {
#pragma GCC unroll 4
        for (int c = 0; c < chains; ++c) {
          pivots[c] = matrix.pivot(i, matrix.beside[i], lowest[c] + step, pivots[c]);
          above[c] = pivots[c] > 0 ? above[c] + 1 : above[c];
        }
      }
      for (int c = 0; c < chains; ++c) {
        const Shifts index = place + static_cast<double>(c * shifts_in_a_vector);
        lowest[c] = above[c] > index ? lowest[c] + step : lowest[c];
      }
    }
    for (const Shifts& found : lowest) {
      for (int lane = 0; lane < shifts_in_a_vector; ++lane)
        values[first++] = found[lane] * matrix.unit;
    }
  };
  workers.split("pintuck::bisection", ceil_div(n, at_once), 1,
                [&](int /*job*/, Index begin, Index end) {
                  for (Index i = begin; i < end; ++i) bisect(i * at_once);
                });
  values.resize(n);
  return values;
}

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
