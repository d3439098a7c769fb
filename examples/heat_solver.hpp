#pragma once

#include <Kokkos_Core.hpp>

/// u(x, y) on some rows of the unit square, with one layer of ghost cells around them.
using Field = Kokkos::View<double**, Kokkos::LayoutLeft>;

inline constexpr int cells = 96;
inline constexpr int outputs = 20;
inline constexpr int steps_between_outputs = 10;
inline constexpr double largest_error = 1e-4;

inline auto interior_of(const Field& u) {
  return Kokkos::MDRangePolicy<Kokkos::Rank<2>>({1, 1}, {u.extent_int(0) - 1, u.extent_int(1) - 1});
}

inline auto without_ghosts(const Field& u) {
  return Kokkos::subview(u, std::pair(1, u.extent_int(0) - 1), std::pair(1, u.extent_int(1) - 1));
}

/// A tilted warm patch. This field's rows start at `first_row` of the whole square.
inline void set_initial_heat(const Field& u, int first_row) {
  Kokkos::parallel_for(
      "initial heat", interior_of(u), KOKKOS_LAMBDA(int i, int j) {
        const double x = (i - 0.4 * cells) / cells;
        const double y = (j + first_row - 0.5 * cells) / cells;
        u(i, j) = 1 / (1 + 900 * (x - y) * (x - y) + 100 * (x + y) * (x + y));
      });
}

/// One explicit Euler step.
inline void advance(const Field& u, const Field& next) {
  Kokkos::parallel_for(
      "heat step", interior_of(u), KOKKOS_LAMBDA(int i, int j) {
        next(i, j) = 0.2 * (u(i, j) + u(i - 1, j) + u(i + 1, j) + u(i, j - 1) + u(i, j + 1));
      });
}
