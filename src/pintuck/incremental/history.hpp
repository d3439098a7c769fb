#pragma once

#include "pintuck/incremental/state.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// One Tucker decomposition of steps that arrive one by one. Every call is collective.
class History {
 public:
  /// `peers` may be null. If not, this rank's blocks start at `offsets`.
  History(const Devices& devices, std::shared_ptr<Peers> peers, Extents offsets);

  /// One of these two comes first.
  void start(const Extents& shape, bool in_floats, const Target& target, const Options& options);
  void resume(HistoryState state);

  /// A step that is refused leaves the state as it was.
  template <class T>
  void append(Tensor<T> block, bool is_on_the_host, std::optional<double> time);
  /// With peers, its core is in boxes.
  template <class T>
  TuckerData<T> result();

  std::optional<double> time(Index step) const;
  const HistoryState& state() const { return state_; }
  Device<double>& device() const { return *device_; }
  Peers& peers() const { return *peers_; }

 private:
  void prepare_and_take(Source<double>& step, std::optional<double> time);
  void take(Source<double>& step, std::optional<double> time);
  /// Of the prepared steps.
  TuckerData<double> truncated_state(Device<double>& device, double tolerance);
  template <class T>
  TuckerData<T> in_the_users_terms(Device<double>& wide, Device<T>& device);
  /// Loses nothing.
  void merge_open_pieces();
  void truncate_in_time();

  Devices devices_;
  DeviceHandle<double> device_;
  DeviceHandle<float> float_device_;
  bool is_distributed_;
  std::shared_ptr<Peers> peers_;
  Extents offsets_;
  HistoryState state_;
};

/// Throws unless a history can be kept to this.
void check_history(const Extents& shape, bool in_floats, const Target& target);

}  // namespace pintuck::detail
