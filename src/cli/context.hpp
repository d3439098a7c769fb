#pragma once

#include <chrono>

#include "cli/arguments.hpp"
#include "pintuck/io/file.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::cli {

using detail::Box;
using Device = detail::Device<double>;
using Source = detail::Source<double>;

/// Joins each rank's block, which starts at `offsets`, into one source.
using Distributor = std::function<std::unique_ptr<Source>(Source& local, const Extents& shape,
                                                          const Extents& offsets)>;

/// What a subcommand runs on: the ranks, the device and the memory budget.
class Context {
 public:
  Context(const Arguments& arguments, detail::Peers& all_ranks, Distributor distributor,
          int ranks_on_this_machine);

  detail::Peers& peers;
  const Distributor distribute;

  Device& device() const { return *device_; }
  bool is_root() const { return peers.rank() == 0; }
  /// Of a tile that is read from a file, or decompressed from this many stored numbers.
  Index tile_entries(Index stored = 0) const;
  /// Whether a block is worth reading into memory once.
  bool can_hold(Index entries) const;

  /// Both print on the root only: `say` to standard output, `warn` to standard error.
  void say(const std::string& lines) const;
  void warn(const std::string& message) const;

 private:
  Index budget_;
  detail::DeviceHandle<double> device_;
};

/// An output file that is never one of `inputs`, and that a signal does not leave half written.
class Output : public detail::OutputFile {
 public:
  Output(const std::string& path, bool force, const std::vector<std::string>& inputs);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

 private:
  int slot_ = 0;
};

class Stopwatch {
 public:
  double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// One line on a terminal once the work has taken a second, and nothing in a pipe.
class Progress {
 public:
  Progress(const Context& context, std::string activity, Index entries_in_a_pass);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { clear(); }

  void advance(Index entries);
  void clear();

 private:
  std::string activity_;
  Index total_;
  Index done_ = 0;
  bool enabled_;
  bool shown_ = false;
  Stopwatch clock_;
  double next_time_ = 1;
};

}  // namespace pintuck::cli
