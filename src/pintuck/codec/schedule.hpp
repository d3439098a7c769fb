#pragma once

#include <deque>

#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// The coder's devices, which keep their buffers from call to call, and the way that blocks are
/// spread over threads. No result depends on that way.
class Schedule {
 public:
  static constexpr Index unlimited = std::numeric_limits<Index>::max();

  /// `memory` decides how many blocks are worked on at once. Only a limit that is `given` by the
  /// user is enforced, and may change results.
  explicit Schedule(const Devices& devices, Index memory = unlimited, bool given = false)
      : Schedule(devices, memory, given, nullptr) {}

  Index memory() const { return memory_; }
  Index given_memory() const { return given_ ? memory_ : unlimited; }
  /// For regions and fences.
  Device<double>& outer_device() const { return *outer_; }
  /// All threads on one block.
  Workspaces& shared() { return shared_->spaces; }

  /// The schedule that codes blocks at this effort. Beside a GPU, that is one on the host's threads
  /// for all efforts but the fast one: they search with many small steps, and end in serial ones.
  Schedule& for_effort(Effort effort);

  /// How many jobs run side by side, if each needs this much memory.
  int at_once(Index jobs, Index bytes_for_a_job) const;
  /// With more than one `at_once`, each thread takes whole jobs in rising order. Throws the error
  /// of the first that fails.
  void run(Index jobs, int at_once, const std::function<void(Workspaces&, Index)>& job);

 private:
  struct Lane {
    Lane(DeviceHandle<float> narrow, DeviceHandle<double> wide, Index memory,
         Device<double>* for_regions);
    void limit(Index bytes) const;

    DeviceHandle<float> for_float;
    DeviceHandle<double> for_double;
    Workspaces spaces;
  };
  /// Beside a `gpu`, it takes all threads of the host.
  Schedule(const Devices& devices, Index memory, bool given, Device<double>* gpu);
  Tuning tuning() const;

  Index memory_;
  bool given_;
  DeviceHandle<double> outer_;
  host::Workers workers_;  ///< that take whole blocks
  std::optional<Lane> shared_;
  std::unique_ptr<Schedule> on_the_host_;
  std::deque<Lane> threads_;
};

}  // namespace pintuck::detail::codec
