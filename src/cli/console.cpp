#include "cli/console.hpp"

#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <iostream>

#include "cli/words.hpp"
#include "pintuck/archive.hpp"

namespace pintuck::cli {
namespace {

/// The temporary files to remove when a signal ends the program.
std::array<std::atomic<const char*>, std::size_t{2} * max_order> unfinished{};

extern "C" void remove_unfinished(int signal) {
  for (const auto& path : unfinished) {
    if (const char* name = path.load()) unlink(name);
  }
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

void track_unfinished(const std::string& path, bool exists) {
  static std::array<std::string, unfinished.size()> names;
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGPIPE, SIGBUS}) {
    if (std::signal(signal, remove_unfinished) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
  // A limit on file sizes then shows as a failed write.
  std::signal(SIGXFSZ, SIG_IGN);
  std::size_t slot = 0;
  while (names.at(slot) != (exists ? "" : path)) ++slot;
  unfinished[slot] = nullptr;
  names[slot] = exists ? path : "";
  if (exists) unfinished[slot] = names[slot].c_str();
}

}  // namespace

Console::Console(bool is_root) : is_root_(is_root), on_a_terminal_(isatty(STDERR_FILENO) != 0) {}

ContextSettings Console::settings(Index memory) {
  return {memory, [this](const std::string& message) { warn(message); },
          [this](const std::string& activity, Index entries, Index in_a_pass) {
            show_progress(activity, entries, in_a_pass);
          },
          track_unfinished};
}

void Console::say(const std::string& lines) {
  clear_progress();
  if (is_root_ && !(std::cout << lines << std::flush))
    throw Error("cannot write to standard output");
}

void Console::complain(const std::string& message) {
  clear_progress();
  if (is_root_) std::cerr << "pintuck: " << printable(message) << '\n';
}

void Console::show_progress(const std::string& activity, Index entries, Index entries_in_a_pass) {
  if (std::exchange(activity_, activity) != activity) done_ = 0;
  done_ += entries;
  if (!on_a_terminal_ || Clock::now() < next_time_) return;
  next_time_ = Clock::now() + std::chrono::milliseconds(200);
  progress_shown_ = true;
  const Index pass = (done_ - 1) / entries_in_a_pass;
  const double fraction = static_cast<double>(done_ - pass * entries_in_a_pass) /
                          static_cast<double>(entries_in_a_pass);
  std::cerr << '\r' << activity << (pass > 0 ? text(", pass ", pass + 1) : "") << ": "
            << static_cast<int>(100 * fraction) << " %\033[K" << std::flush;
}

void Console::clear_progress() {
  if (std::exchange(progress_shown_, false)) std::cerr << "\r\033[K" << std::flush;
}

}  // namespace pintuck::cli
