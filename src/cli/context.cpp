#include "cli/context.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <iostream>

#include "pintuck/core/error.hpp"
#include "pintuck/io/text.hpp"

namespace pintuck::cli {
namespace {

constexpr Index megabyte = 1 << 20;

Index free_memory() {
  Index bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  std::ifstream machine("/proc/meminfo");
  for (std::string word; machine >> word;) {
    if (word == "MemAvailable:" && machine >> bytes) bytes *= 1024;
  }
  // In a container or a batch job, the control group's limit is the one that kills.
  std::string group;
  std::getline(std::ifstream("/proc/self/cgroup").ignore(3), group);
  for (std::filesystem::path at = group;; at = at.parent_path()) {
    Index limit = 0;
    if (std::ifstream("/sys/fs/cgroup" + at.string() + "/memory.max") >> limit)
      bytes = std::min(bytes, limit);
    if (at == at.parent_path()) return bytes;
  }
}

/// The temporary files to remove when a signal ends the program.
std::array<std::atomic<const char*>, std::size_t{2} * max_order> unfinished{};

extern "C" void remove_unfinished(int signal) {
  for (const auto& path : unfinished) {
    if (const char* name = path.load()) unlink(name);
  }
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

const std::string& unless_an_input(const std::string& path,
                                   const std::vector<std::string>& inputs) {
  for (const std::string& input : inputs) {
    std::error_code absent;
    if (std::filesystem::equivalent(path, input, absent))
      detail::fail("the output '", path, "' is an input, and an input is never overwritten");
  }
  return path;
}

}  // namespace

Context::Context(const Arguments& arguments, detail::Peers& all_ranks, Distributor distributor,
                 int ranks_on_this_machine)
    : peers(all_ranks),
      distribute(std::move(distributor)),
      budget_(arguments.memory.empty() ? free_memory() / 2 / ranks_on_this_machine
                                       : detail::parse_bytes(arguments.memory)) {
  if (budget_ < megabyte) detail::reject("--memory must be at least 1M, got ", budget_, " bytes");
  for (const Index other : peers.from_all(budget_)) budget_ = std::min(budget_, other);
  detail::Tuning tuning;
  tuning.slab_bytes =
      std::min(detail::make_default_device<double>()->traits().slab_bytes, budget_ / 32);
  for (const Index other : peers.from_all(tuning.slab_bytes))
    tuning.slab_bytes = std::min(tuning.slab_bytes, other);
  tuning.tile_bytes = budget_ / 128;
  device_ = detail::make_default_device<double>(tuning);
  // The rest is for the program itself, the file libraries' buffers and small host matrices.
  device_->limit_memory(budget_ - budget_ / 8 - std::min(budget_ / 8, 96 * megabyte));
}

Index Context::tile_entries(Index stored) const {
  return std::min(budget_ / 16, std::max(64 * megabyte, 16 * stored)) / 8;
}

bool Context::can_hold(Index entries) const {
  return entries <= device_->memory_limit() / 8 / 5 * 3;
}

void Context::say(const std::string& lines) const {
  if (is_root() && !(std::cout << lines << std::flush))
    detail::fail("cannot write to standard output");
}

void Context::warn(const std::string& message) const {
  if (is_root()) std::cerr << "pintuck: warning: " << detail::printable(message) << '\n';
}

Output::Output(const std::string& path, bool force, const std::vector<std::string>& inputs)
    : OutputFile(unless_an_input(path, inputs), force) {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGPIPE}) {
    if (std::signal(signal, remove_unfinished) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
  // A limit on file sizes then shows as a failed write.
  std::signal(SIGXFSZ, SIG_IGN);
  while (unfinished.at(slot_) != nullptr) ++slot_;
  unfinished[slot_] = temporary().c_str();
}

Output::~Output() { unfinished[slot_] = nullptr; }

Progress::Progress(const Context& context, std::string activity, Index entries_in_a_pass)
    : activity_(std::move(activity)),
      total_(std::max<Index>(entries_in_a_pass, 1)),
      enabled_(context.is_root() && isatty(STDERR_FILENO) != 0) {}

void Progress::advance(Index entries) {
  done_ += entries;
  if (!enabled_ || clock_.seconds() < next_time_) return;
  next_time_ = clock_.seconds() + 0.2;
  shown_ = true;
  const Index pass = (done_ - 1) / total_;
  const double share = static_cast<double>(done_ - pass * total_) / static_cast<double>(total_);
  std::cerr << '\r' << activity_ << (pass > 0 ? detail::text(", pass ", pass + 1) : "") << ": "
            << static_cast<int>(100 * share) << " %\033[K" << std::flush;
}

void Progress::clear() {
  if (std::exchange(shown_, false)) std::cerr << "\r\033[K" << std::flush;
}

}  // namespace pintuck::cli
