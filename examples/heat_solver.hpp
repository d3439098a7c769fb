#pragma once

#include <Kokkos_Core.hpp>

/// u(x, y, t) on some rows of the unit square, with one layer of ghost cells around x and y.
using Field = Kokkos::View<double***, Kokkos::LayoutLeft>;

inline constexpr int cells = 96;
inline constexpr int steps = 200;

inline auto interior_of(const Field& u) {
  return Kokkos::MDRangePolicy<Kokkos::Rank<2>>({1, 1}, {u.extent_int(0) - 1, u.extent_int(1) - 1});
}

/// A tilted warm patch. This field's rows start at `first_row` of the whole square.
inline void set_initial_heat(const Field& u, int first_row) {
  Kokkos::parallel_for(
      "initial heat", interior_of(u), KOKKOS_LAMBDA(int i, int j) {
        const double x = (i - 0.4 * cells) / cells;
        const double y = (j + first_row - 0.5 * cells) / cells;
        u(i, j, 0) = 1 / (1 + 900 * (x - y) * (x - y) + 100 * (x + y) * (x + y));
      });
}

/// One explicit Euler step, from time t to t + 1.
inline void advance(const Field& u, int t) {
  Kokkos::parallel_for(
      "heat step", interior_of(u), KOKKOS_LAMBDA(int i, int j) {
        u(i, j, t + 1) =
            0.2 * (u(i, j, t) + u(i - 1, j, t) + u(i + 1, j, t) + u(i, j - 1, t) + u(i, j + 1, t));
      });
}

inline auto without_ghosts(const Field& u) {
  return Kokkos::subview(u, std::pair(1, u.extent_int(0) - 1), std::pair(1, u.extent_int(1) - 1),
                         Kokkos::ALL);
}

struct SquaredNorms {
  double field = 0;
  double difference = 0;
};

/// Compares u, without its ghost cells, with a reconstruction of it.
inline SquaredNorms compare(const Field& u, const Field& copy) {
  const auto a = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), u);
  const auto b = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), copy);
  SquaredNorms sums;
  for (int t = 0; t < b.extent_int(2); ++t) {
    for (int j = 0; j < b.extent_int(1); ++j) {
      for (int i = 0; i < b.extent_int(0); ++i) {
        const double value = a(i + 1, j + 1, t);
        sums.field += value * value;
        sums.difference += (value - b(i, j, t)) * (value - b(i, j, t));
      }
    }
  }
  return sums;
}
