#pragma once

// Part of <pintuck/mpi.hpp>.

#include "pintuck/api/algebra.hpp"
#include "pintuck/mpi/mpi_peers.hpp"

namespace pintuck {
namespace mpi {

/// Where this rank's block lies in a tensor that the ranks of `comm` hold between them.
struct Placement {
  MPI_Comm comm;
  Extents global_shape = {};  ///< a function needs neither this nor the offsets
  Extents offsets = {};
  /// Hand device addresses to MPI, instead of staging through the host.
  bool gpu_aware = false;
};

}  // namespace mpi

namespace detail {

/// A Tucker tensor with a tiling, and the ranks that this refers to.
template <class T>
struct DistributedData {
  std::shared_ptr<MpiPeers> peers;
  TuckerData<T> tucker;

  /// Collective. Returns work(), or throws on all ranks. They must all have the same `request`.
  template <class Work>
  auto together(const std::string& request, const Work& work) const {
    std::optional<decltype(work())> result;
    peers->together([&] {
      peers->require_same(request);
      result.emplace(work());
    });
    return *std::move(result);
  }
};

}  // namespace detail

namespace mpi {

/// A Tucker tensor with one box of its core on each rank, and its factors on all. Every function
/// that takes one is collective, over the ranks that made it.
template <class T, class MemorySpace>
class DistributedTucker : public Decomposition {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  /// This rank's box of the core, which may be empty.
  TensorRef<const T, MemorySpace> local_core() const {
    return detail::ref_to<MemorySpace>(data_.tucker.core);
  }
  const Extents& core_offsets() const { return data_.tucker.tiling->mine().offsets; }
  /// As a Tucker has it.
  auto factor(int mode) const { return detail::factor_view<MemorySpace>(data_.tucker, mode); }

  /// Collective. All of it, on every rank.
  template <class Exec>
  Tucker<T, MemorySpace> gathered(const Exec& exec) const {
    return data_.together("gathered", [&] {
      return detail::computed<Tucker<T, MemorySpace>>(exec, *this, [&](auto& device) {
        detail::TuckerData<T> whole = data_.tucker;
        whole.gather_core(device);
        return whole;
      });
    });
  }

 private:
  friend struct detail::Access;
  explicit DistributedTucker(detail::DistributedData<T> data)
      : Decomposition(data.tucker, 0), data_(std::move(data)) {}
  detail::DistributedData<T> data_;
};

}  // namespace mpi

namespace detail {

/// Collective. Wraps the Tucker tensor that work(device) returns.
template <class T, class Exec, class Work>
auto distributed_result(const Exec& exec, const std::shared_ptr<MpiPeers>& peers,
                        const std::string& request, const Work& work) {
  DistributedData<T> data{peers, {}};
  data.tucker = data.together(request, [&] {
    const auto device = make_device<T>(exec);
    TuckerData<T> t = work(*device);
    broadcast(*device, *peers, t);
    t.distribute_core(*device, *peers);
    device->fence();
    return t;
  });
  return Access::make<mpi::DistributedTucker<T, typename Exec::memory_space>>(std::move(data));
}

}  // namespace detail

/// Each rank writes a block of its own choice, which may be empty.
template <class Exec, class T, class Memory, class X>
void reconstruct(const Exec& exec, const mpi::DistributedTucker<T, Memory>& t, const X& out,
                 const Extents& offsets) {
  static_assert(std::is_same_v<typename X::value_type, T>,
                "pintuck: the output must be writable and of the decomposition's value type");
  detail::data_of(t).peers->together([&] {
    const auto device = detail::device_for(exec, t);
    detail::unweighted(*device, detail::data_of(t).tucker)
        .expand(*device, offsets, detail::tensor_of<Exec>(out));
    device->fence();
  });
}

template <class Exec, class T, class Memory>
double norm(const Exec& exec, const mpi::DistributedTucker<T, Memory>& t) {
  return detail::data_of(t).together("norm", [&] {
    return detail::in_domain::norm(*detail::device_for(exec, t), detail::data_of(t).tucker);
  });
}

template <class Exec, class T, class Memory>
mpi::DistributedTucker<T, Memory> mean(const Exec& exec, const mpi::DistributedTucker<T, Memory>& t,
                                       const Modes& modes, const Weights& weights = {}) {
  const std::string request =
      detail::text("mean over ", detail::join({modes.begin(), modes.end()}, ","), ", weights ",
                   detail::hash_of(weights));
  const auto& data = detail::data_of(t);
  return detail::distributed_result<T>(exec, data.peers, request, [&](auto& device) {
    return detail::in_domain::reduced(device, data.tucker, detail::Statistic::mean, modes, weights);
  });
}

template <class Exec, class T, class Memory>
mpi::DistributedTucker<T, Memory> slice(const Exec& exec,
                                        const mpi::DistributedTucker<T, Memory>& t,
                                        const std::vector<Stride>& strides) {
  std::string request = "slice";
  for (const Stride& s : strides) request += " " + detail::index_text({s.first, s.length, s.step});
  const auto& data = detail::data_of(t);
  return detail::distributed_result<T>(exec, data.peers, request, [&](auto& device) {
    return detail::in_domain::sliced(device, data.tucker, strides);
  });
}

template <class Exec, class T, class Memory>
mpi::DistributedTucker<T, Memory> truncate(const Exec& exec,
                                           const mpi::DistributedTucker<T, Memory>& t,
                                           const Target& target) {
  const auto& data = detail::data_of(t);
  return detail::distributed_result<T>(
      exec, data.peers, "truncate, " + detail::describe(target, {}),
      [&](auto& device) { return detail::truncated(device, data.tucker, target); });
}

template <class Exec, class T, class Memory>
mpi::DistributedTucker<T, Memory> completed(const Exec& exec,
                                            const mpi::DistributedTucker<T, Memory>& t) {
  const auto& data = detail::data_of(t);
  return detail::distributed_result<T>(exec, data.peers, "completed", [&](auto& device) {
    return detail::in_domain::completed(device, data.tucker);
  });
}

namespace mpi {

using pintuck::completed;
using pintuck::mean;
using pintuck::norm;
using pintuck::slice;
using pintuck::truncate;

}  // namespace mpi
}  // namespace pintuck
