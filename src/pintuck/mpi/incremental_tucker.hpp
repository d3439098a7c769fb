#pragma once

// Part of <pintuck/mpi.hpp>.

#include "pintuck/api/incremental.hpp"
#include "pintuck/mpi/distributed_tucker.hpp"

namespace pintuck {
namespace mpi {

/// An IncrementalTucker of steps that the ranks hold between them, as they do its core. `append`
/// takes this rank's block; it and `result` are collective.
template <class T, class MemorySpace>
class IncrementalTucker : public detail::IncrementalBase<T, MemorySpace> {
 public:
  /// `block` only tells the scalar.
  template <class Exec, class X>
  IncrementalTucker(const Exec& exec, const Placement& place, const X& /*block*/,
                    const Target& target, const Options& options = {})
      : IncrementalTucker(detail::devices_of(exec), place) {
    this->history().start(place.global_shape, std::is_same_v<T, float>, target, options);
  }

  DistributedTucker<T, MemorySpace> result() const {
    detail::DistributedData<T> data{peers_, this->history().template result<T>()};
    return detail::Access::make<DistributedTucker<T, MemorySpace>>(std::move(data));
  }

 private:
  friend struct detail::Access;
  IncrementalTucker(const detail::Devices& devices, const Placement& place)
      : IncrementalTucker(devices, std::make_shared<detail::MpiPeers>(place.comm, place.gpu_aware),
                          place.offsets) {}
  IncrementalTucker(const detail::Devices& devices, std::shared_ptr<detail::MpiPeers> peers,
                    const Extents& offsets)
      : detail::IncrementalBase<T, MemorySpace>(
            std::make_unique<detail::History>(devices, peers, offsets)),
        peers_(std::move(peers)) {}

  std::shared_ptr<detail::MpiPeers> peers_;
};

template <class Exec, class X, class... Rest>
IncrementalTucker(const Exec&, const Placement&, const X&, const Rest&...)
    -> IncrementalTucker<ScalarOf<X>, typename Exec::memory_space>;

}  // namespace mpi
}  // namespace pintuck
