#include "pintuck/cross/small_algebra.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail::cross {
namespace {

std::vector<double> squares_of_rows(const HostMatrix& a) {
  std::vector<double> squares(a.rows);
  for (Index j = 0; j < a.columns; ++j) {
    const double* column = &a.values[j * a.rows];
    for (Index i = 0; i < a.rows; ++i) squares[i] += column[i] * column[i];
  }
  return squares;
}

}  // namespace

double norm_of(const double* values, Index n) {
  double largest = 0;
  for (Index i = 0; i < n; ++i) largest = std::max(largest, std::abs(values[i]));
  double sum = 0;
  for (Index i = 0; i < n && largest > 0; ++i) sum += (values[i] / largest) * (values[i] / largest);
  return largest * std::sqrt(sum);
}

HostMatrix on_both_sides(const HostMatrix& left, const HostMatrix& right, const HostMatrix& x) {
  HostMatrix half(left.rows, right.columns * x.columns);
  lapack::multiply(false, false, half.rows, half.columns, left.columns, left.values.data(),
                   left.rows, x.values.data(), left.columns, 0.0, half.values.data(), half.rows);
  HostMatrix both(left.rows * right.rows, x.columns);
  for (Index j = 0; j < x.columns; ++j)
    lapack::multiply(false, true, left.rows, right.rows, right.columns, &half(0, j * right.columns),
                     left.rows, right.values.data(), right.rows, 0.0, &both(0, j), left.rows);
  return both;
}

HostMatrix products_of_columns(const HostMatrix& a, const HostMatrix& b) {
  HostMatrix all(a.rows, a.columns * b.columns);
  double* to = all.values.data();
  for (Index j = 0; j < b.columns; ++j) {
    for (Index i = 0; i < a.columns; ++i, to += a.rows) {
      const double* x = &a.values[i * a.rows];
      const double* y = &b.values[j * a.rows];
      for (Index p = 0; p < a.rows; ++p) to[p] = x[p] * y[p];
    }
  }
  return all;
}

HostMatrix pseudo_inverse(const HostMatrix& a) {
  constexpr double negligible_square = 1e-30;
  lapack::Decomposition svd = lapack::left_singular_vectors(a);
  for (Index j = 0; j < svd.vectors.columns; ++j) {
    const double square = svd.squares[j];
    const double inverse = square > negligible_square * svd.squares[0] ? 1 / std::sqrt(square) : 0;
    for (Index i = 0; i < a.rows; ++i) svd.vectors(i, j) *= inverse;
  }
  return lapack::product(svd.vectors, svd.right_transposed).transposed();
}

HostMatrix chosen_rows(const HostMatrix& a, const Extents& rows) {
  HostMatrix some(count(rows), a.columns);
  for (Index j = 0; j < a.columns; ++j) {
    for (Index i = 0; i < some.rows; ++i) some(i, j) = a(rows[i], j);
  }
  return some;
}

Extents pivot_rows(const HostMatrix& basis, Index wanted, const std::vector<bool>& known) {
  // A new row costs new entries in every node above.
  constexpr double for_a_known_row = 8;
  Extents chosen;
  const auto choose_by = [&](const HostMatrix& measure) {
    std::vector<double> scores = squares_of_rows(measure);
    for (std::size_t i = 0; i < known.size(); ++i) scores[i] *= known[i] ? for_a_known_row : 1;
    for (const Index i : chosen) scores[i] = -1;
    chosen.push_back(std::max_element(scores.begin(), scores.end()) - scores.begin());
  };
  wanted = std::min(wanted, basis.rows);
  HostMatrix rest = basis;
  while (count(chosen) < std::min(wanted, basis.columns)) {
    choose_by(rest);
    HostMatrix pivot = chosen_rows(rest, {chosen.back()});
    const double length = norm_of(pivot.values.data(), pivot.columns);
    for (double& x : pivot.values) x = length > 0 ? x / length : 0;
    const std::vector<double> along = lapack::product(rest, pivot.transposed()).values;
    for (Index j = 0; j < rest.columns; ++j) {
      double* column = &rest(0, j);
      const double share = pivot.values[j];
      for (Index i = 0; i < rest.rows; ++i) column[i] -= share * along[i];
    }
  }
  while (count(chosen) < wanted)
    choose_by(lapack::product(basis, pseudo_inverse(chosen_rows(basis, chosen))));
  return chosen;
}

}  // namespace pintuck::detail::cross
