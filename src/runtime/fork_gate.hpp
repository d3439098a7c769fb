#pragma once

#include <pthread.h>

#include <condition_variable>
#include <mutex>

namespace pintuck::runtime {

/// A child that is forked in the middle of a call inherits locks that nobody will release,
/// OpenBLAS' among them. So a fork waits for the calls that are running, and new ones wait for the
/// fork.
class ForkGate {
 public:
  /// Held during a call, by a thread that needs nothing of a thread that may fork.
  class Pass {
   public:
    Pass() : gate_(instance()) {
      std::unique_lock lock(gate_->mutex_);
      gate_->change_.wait(lock, [&] { return gate_->forks_ == 0; });
      ++gate_->calls_;
    }
    Pass(const Pass&) = delete;
    Pass& operator=(const Pass&) = delete;
    ~Pass() { gate_->leave(gate_->calls_); }

   private:
    ForkGate* gate_;
  };

  /// How many calls are running.
  static int calls() {
    const std::lock_guard lock(instance()->mutex_);
    return instance()->calls_;
  }

 private:
  static ForkGate*& instance() {
    static ForkGate* gate = [] {
      pthread_atfork([] { instance()->close(); }, [] { instance()->leave(instance()->forks_); },
                     [] { instance() = new ForkGate; });
      return new ForkGate;
    }();
    return gate;
  }

  void close() {
    std::unique_lock lock(mutex_);
    ++forks_;
    change_.wait(lock, [&] { return calls_ == 0; });
  }
  void leave(int& count) {
    const std::lock_guard lock(mutex_);
    --count;
    change_.notify_all();
  }

  std::mutex mutex_;
  std::condition_variable change_;
  int calls_ = 0;
  int forks_ = 0;
};

}  // namespace pintuck::runtime
