#include "pintuck/backend/host_threads.hpp"

#include <exception>
#include <numeric>
#include <optional>

#include "pintuck/core/float_environment.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

struct HostThreads::State {
  host::Workers loop;
  Stopwatch clock = {};
  double alone_until = 0;
  int slow_regions = 0;

  bool is_alone() const { return clock.seconds() < alone_until; }

  void launch(const char* label, int jobs, const std::function<void(int)>& job) {
    if (jobs == 0) return;
    // A lone job runs outside a parallel region, where BLAS may use the other threads.
    if (const bool alone = is_alone(); alone || (loop.count > 1 && jobs == 1)) {
      std::optional<lapack::OneThread> blas;
      if (alone) blas.emplace();
      for (int i = 0; i < jobs; ++i) job(i);
      return;
    }
    std::vector<std::exception_ptr> errors(jobs);
    std::vector<double> busy(jobs);
    const double start = clock.seconds();
    loop.run(label, jobs, [&](int i) {
      const DefaultFloatEnvironment environment;
      const Stopwatch own{};
      try {
        job(i);
      } catch (...) {
        errors[i] = std::current_exception();
      }
      busy[i] = own.seconds();
    });
    note_waiting(clock.seconds() - start - std::accumulate(busy.begin(), busy.end(), 0.0));
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }

  /// Where other programs have the cores, each region waits for the scheduler while its threads
  /// spin. After regions that took longer than one thread would have, the next run on one.
  void note_waiting(double seconds_lost) {
    constexpr double time_slice = 1e-3;
    constexpr double alone_over_lost = 30;
    constexpr double longest_alone = 0.5;
    if (seconds_lost > time_slice && ++slow_regions > 1)
      alone_until = clock.seconds() + std::min(alone_over_lost * seconds_lost, longest_alone);
  }
};

HostThreads::HostThreads(host::Workers loop)
    : state_(std::make_shared<State>(State{std::move(loop)})),
      workers_{state_->loop.count,
               [state = state_](const char* label, int jobs, const std::function<void(int)>& job) {
                 state->launch(label, jobs, job);
               }} {}

bool HostThreads::is_alone() const { return state_->is_alone(); }

}  // namespace pintuck::detail
