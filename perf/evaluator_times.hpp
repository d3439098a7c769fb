#pragma once

#include <random>

#include "field_times.hpp"

namespace pintuck::perf {

/// The seconds in which a user's kernel evaluates a Tucker tensor at so many scattered points. It
/// has the ranks of the algebra's suite, and modes of 500.
inline double evaluator_seconds(Index points) {
  const Kokkos::DefaultExecutionSpace exec;
  constexpr Index length = 500;
  const auto noise = function_tensor<double>(
      {60, 50, 40}, KOKKOS_LAMBDA(Index i, Index j, Index k) {
        return static_cast<double>((i * 7919 + j * j * 104729 + k * k * k * i) % 1009);
      });
  auto t = tucker(exec, noise, Ranks{60, 50, 40});
  std::mt19937_64 random(1);
  for (int k = 0; k < 3; ++k) {
    const Kokkos::View<double**> matrix("perf::matrix", length, t.shape()[k]);
    const auto on_host = Kokkos::create_mirror_view(matrix);
    std::generate_n(on_host.data(), on_host.span(),
                    [&] { return std::generate_canonical<double, 53>(random); });
    Kokkos::deep_copy(matrix, on_host);
    t = ttm(exec, t, k, matrix);
  }
  const auto at = t.evaluator();
  const Kokkos::View<double*> out("perf::entries", points);
  double best = HUGE_VAL;
  for (int call = 0; call < 3; ++call) {
    const detail::Stopwatch clock{};
    Kokkos::parallel_for(
        "perf::evaluate", points, KOKKOS_LAMBDA(Index p) {
          out(p) = at(p * 7919 % length, p * 4051 / 7 % length, p * 613 / 11 % length);
        });
    Kokkos::fence();
    best = std::min(best, clock.seconds());
  }
  return best;
}

}  // namespace pintuck::perf
