#pragma once

// An IncrementalTucker beside `tucker` on the whole array, with results as JSON.

#include "field_times.hpp"

namespace pintuck::perf {

/// The last mode of the request, which is the slowest, is time.
inline std::string history_times(const FieldRequest& request, int rounds) {
  const Kokkos::DefaultExecutionSpace exec;
  const Kokkos::View<double*> values = load_field<double>(request);
  const Tolerance target(request.error);
  const Extents shape(request.shape.begin(), request.shape.end() - 1);
  const auto step = [&](Index i) {
    return FieldRef<double>(values.data() + i * detail::product(shape), shape);
  };
  Index whole_numbers = 0;
  Index numbers = 0;
  Index state = 0;
  double whole = HUGE_VAL;
  double by_steps = HUGE_VAL;
  for (int round = 0; round < rounds; ++round) {
    detail::Stopwatch clock{};
    whole_numbers =
        tucker(exec, FieldRef<double>(values.data(), request.shape), target).stored_numbers();
    whole = std::min(whole, clock.seconds());
    clock = {};
    IncrementalTucker history(exec, step(0), target);
    for (Index i = 0; i < request.shape.back(); ++i) history.append(step(i));
    numbers = history.result().stored_numbers();
    by_steps = std::min(by_steps, clock.seconds());
    state = history.peak_numbers();
  }
  // The same eight steps over and over keep the ranks equal.
  const auto mean_append = [&](Index steps) {
    IncrementalTucker history(exec, step(0), target);
    const Index cycle = std::min<Index>(8, request.shape.back());
    for (Index i = 0; i < 2 * cycle; ++i) history.append(step(i % cycle));
    const detail::Stopwatch clock{};
    for (Index i = 0; i < steps; ++i) history.append(step(i % cycle));
    return clock.seconds() / static_cast<double>(steps);
  };
  double short_run = HUGE_VAL;
  double long_run = HUGE_VAL;
  for (int round = 0; round < std::min(rounds, 3); ++round) {
    short_run = std::min(short_run, mean_append(100));
    long_run = std::min(long_run, mean_append(1000));
  }
  return detail::text(R"({"whole_seconds": )", whole, R"(, "whole_stored": )", whole_numbers,
                      R"(, "seconds": )", by_steps, R"(, "stored": )", numbers, R"(, "state": )",
                      state, R"(, "append_of_100": )", short_run, R"(, "append_of_1000": )",
                      long_run, '}');
}

}  // namespace pintuck::perf
