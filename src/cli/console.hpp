#pragma once

#include <chrono>

#include "pintuck/context.hpp"

namespace pintuck::cli {

/// Standard output and standard error, on the root rank only.
class Console {
 public:
  explicit Console(bool is_root);

  /// Sends a context's warnings and progress here, and has a signal remove its unfinished files.
  ContextSettings settings(Index memory);
  void say(const std::string& lines);
  void warn(const std::string& message) { complain("warning: " + message); }
  void complain(const std::string& message);

 private:
  using Clock = std::chrono::steady_clock;

  /// One line on a terminal once the work has taken a second, and nothing in a pipe.
  void show_progress(const std::string& activity, Index entries, Index entries_in_a_pass);
  void clear_progress();

  bool is_root_;
  bool on_a_terminal_;
  bool progress_shown_ = false;
  std::string activity_;
  Index done_ = 0;
  Clock::time_point next_time_ = Clock::now() + std::chrono::seconds(1);
};

}  // namespace pintuck::cli
