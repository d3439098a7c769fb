#pragma once

// Threads for programs that know nothing of Kokkos: Python, the plugins and the C interface.

#include <unistd.h>

#include <Kokkos_Core.hpp>
#include <atomic>
#include <condition_variable>
#include <deque>
#include <future>
#include <thread>

#include "pintuck/pintuck.hpp"
#include "runtime/fork_gate.hpp"
#include "runtime/start_kokkos.hpp"

namespace pintuck::runtime {

/// Thrown out of a call whose caller has asked for that.
struct Interrupted {};

/// Kokkos wants to be called from the thread that started it, and these programs call from any. So
/// one thread of their own does its work, a call at a time, and lives until the process ends.
class Worker {
 public:
  /// Null if the program has started Kokkos itself.
  static Worker* of_this_process() {
    static std::mutex mutex;
    static Worker* worker = nullptr;
    const ForkGate::Pass pass;
    const std::lock_guard lock(mutex);
    // A forked child has lost the thread, and with it the OpenMP team that Kokkos knows.
    if (worker != nullptr ? worker->process_ != getpid() : !Kokkos::is_initialized())
      worker = new Worker(worker != nullptr);
    return worker;
  }

  /// A Kokkos that someone else has started may belong to another thread, or be in use on it.
  static bool may_share() { return is_started || !Kokkos::is_initialized(); }
  bool was_forked() const { return was_forked_; }

  void run(const std::function<void()>& work, const std::function<bool()>& wants_to_stop) {
    Job job{this, work};
    std::unique_lock lock(mutex_);
    jobs_.push_back(&job);
    arrival_.notify_one();
    constexpr std::chrono::milliseconds patience(50);
    while (!job.is_done) {
      job.news.wait_for(lock, patience, [&] { return job.is_done || job.errand != nullptr; });
      if (job.is_done) break;
      const std::function<void()>* errand = job.errand;
      lock.unlock();
      if (errand != nullptr)
        job.errand_failure =
            job.stop ? std::make_exception_ptr(Interrupted{}) : failure_of(*errand);
      if (errand == nullptr && wants_to_stop && !job.stop) job.stop = wants_to_stop();
      lock.lock();
      if (errand == nullptr) continue;
      job.errand = nullptr;
      arrival_.notify_one();
    }
    lock.unlock();
    if (job.stop) throw Interrupted{};
    if (job.failure) std::rethrow_exception(job.failure);
  }

  /// From inside a call: runs the errand on the thread that made the call. Other calls are served
  /// meanwhile, and a fork may go ahead, since the errand may wait for either.
  static void ask_the_caller(const std::function<void()>& errand) {
    Job* job = running;
    if (job == nullptr) return errand();
    stop_if_asked();
    job->pass.reset();
    {
      const std::lock_guard lock(job->worker->mutex_);
      job->errand = &errand;
      job->news.notify_one();
    }
    job->worker->serve_until([&] { return job->errand == nullptr; });
    running = job;
    job->pass.emplace();
    if (job->errand_failure) std::rethrow_exception(std::exchange(job->errand_failure, nullptr));
  }

 private:
  struct Job {
    Worker* worker;
    const std::function<void()>& work;
    std::optional<ForkGate::Pass> pass = {};
    std::atomic<bool> stop = false;
    // The mutex guards the rest.
    std::condition_variable news = {};
    bool is_done = false;
    const std::function<void()>* errand = nullptr;
    std::exception_ptr failure = {};
    std::exception_ptr errand_failure = {};
  };

  template <class Work>
  static std::exception_ptr failure_of(const Work& work) {
    try {
      work();
    } catch (...) {
      return std::current_exception();
    }
    return nullptr;
  }

  explicit Worker(bool was_forked) : was_forked_(was_forked) {
    std::promise<void> started;
    std::future<void> ready = started.get_future();
    std::thread([this, started = std::move(started)]() mutable {
      try {
        if (!was_forked_) start_kokkos();
      } catch (...) {
        return started.set_exception(std::current_exception());
      }
      started.set_value();
      serve_until([] { return false; });
    }).detach();
    ready.get();
    is_started = true;
  }

  /// A call is stopped between two kernels, where the library is as ready for it as for any error.
  static void start_kokkos() {
    initialize_kokkos_quietly(0);
    if (Kokkos::Tools::profileLibraryLoaded()) return;
    Kokkos::Tools::Experimental::set_begin_parallel_for_callback(
        [](const char* /*label*/, std::uint32_t /*device*/, std::uint64_t* /*id*/) {
          stop_if_asked();
        });
  }
  static void stop_if_asked() {
    if (running != nullptr && running->stop) throw Interrupted{};
  }

  template <class Condition>
  void serve_until(const Condition& is_over) {
    std::unique_lock lock(mutex_);
    while (true) {
      arrival_.wait(lock, [&] { return !jobs_.empty() || is_over(); });
      if (is_over()) return;
      Job& job = *jobs_.front();
      jobs_.pop_front();
      lock.unlock();
      running = &job;
      job.pass.emplace();
      job.failure = failure_of([&] {
        stop_if_asked();
        job.work();
      });
      job.pass.reset();
      running = nullptr;
      lock.lock();
      job.is_done = true;
      job.news.notify_one();
    }
  }

  static inline std::atomic<bool> is_started = false;
  static inline thread_local Job* running = nullptr;
  pid_t process_ = getpid();
  bool was_forked_;
  std::mutex mutex_;
  std::condition_variable arrival_;
  std::deque<Job*> jobs_;
};

/// Calls work(host execution space) and waits. Meanwhile it asks `wants_to_stop` now and then.
template <class Work>
void run(const Work& work, const std::function<bool()>& wants_to_stop = {}) {
  Worker* worker = Worker::of_this_process();
  if (worker == nullptr) {
    const ForkGate::Pass pass;
    return work(Kokkos::DefaultHostExecutionSpace());
  }
#ifdef KOKKOS_ENABLE_SERIAL
  if (worker->was_forked()) return worker->run([&] { work(Kokkos::Serial()); }, wants_to_stop);
#endif
  worker->run([&] { work(Kokkos::DefaultHostExecutionSpace()); }, wants_to_stop);
}

/// Calls work(CallingThread).
template <class Work>
void run_here(const Work& work) {
  const ForkGate::Pass pass;
  work(CallingThread());
}

/// For the coder, whose results do not depend on where it runs. A call stays on its own thread if
/// it is over before others could help, or if others are at work already.
template <class Work>
void run_coder(Index entries, const Work& work, const std::function<bool()>& wants_to_stop = {}) {
  constexpr Index entries_worth_sharing = Index{1} << 20;
  if (entries < entries_worth_sharing || ForkGate::calls() > 0 || !Worker::may_share())
    return run_here(work);
  run(work, wants_to_stop);
}

}  // namespace pintuck::runtime
