#pragma once

#include "pintuck/archive.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {
namespace codec {
class Precedents;
class Schedule;
}  // namespace codec

/// What a Context stands for: the ranks, the device and the memory budget.
class Resources {
 public:
  Resources(const Devices& devices, ContextSettings settings, std::shared_ptr<Peers> peers,
            int ranks_on_this_machine);

  Peers& peers() const { return *peers_; }
  Device<double>& device() const { return *device_; }
  Device<float>& float_device() const { return *float_device_; }
  /// The coder's devices and threads.
  codec::Schedule& schedule() const { return *schedule_; }
  /// From the last step that was appended to a series.
  const std::shared_ptr<codec::Precedents>& precedents() const { return precedents_; }
  const Devices& devices() const { return devices_; }
  const ContextSettings& settings() const { return settings_; }
  bool is_root() const { return peers_->rank() == 0; }
  /// Of a tile that is read from a file, or decompressed from this many stored numbers.
  Index tile_entries(Index stored = 0) const;
  /// Whether a block is worth reading into memory once.
  bool can_hold(Index entries) const;

  void warn(const std::string& message) const;
  void progress(const char* activity, Index entries, Index entries_in_a_pass) const;

 private:
  ContextSettings settings_;
  std::shared_ptr<Peers> peers_;
  DeviceHandle<double> device_;
  DeviceHandle<float> float_device_;
  Devices devices_;
  std::shared_ptr<codec::Schedule> schedule_;
  std::shared_ptr<codec::Precedents> precedents_;
};

inline const Resources& resources_of(const Context& context) { return *data_of(context); }

/// Returns work(), or throws on all ranks.
template <class Work>
auto on_all(const Context& context, const Work& work) {
  std::optional<decltype(work())> result;
  context.together([&] { result.emplace(work()); });
  return *std::move(result);
}

/// An output that the root has reserved, and that is never one of `inputs`. Collective, so that no
/// rank starts to work if the root cannot write.
class ReservedOutput {
 public:
  ReservedOutput(const Resources& resources, const Output& output, std::vector<std::string> inputs);
  ReservedOutput(const ReservedOutput&) = delete;
  ReservedOutput& operator=(const ReservedOutput&) = delete;
  ~ReservedOutput();

  const std::string& path() const { return path_; }
  /// What every rank may write to until the commit.
  const std::string& temporary() const { return temporary_; }
  /// Null except on the root.
  const OutputFile* file() const { return file_ ? &*file_ : nullptr; }
  /// Returns the size of the file.
  Index commit();

 private:
  const Resources& resources_;
  std::string path_;
  std::string temporary_;
  std::optional<OutputFile> file_;
};

}  // namespace pintuck::detail
