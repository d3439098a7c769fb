#pragma once

#include <mpi.h>

#include "pintuck/archive/over_mpi.hpp"
#include "pintuck/context.hpp"
#include "pintuck/mpi/distributed_tucker.hpp"
#include "pintuck/mpi/incremental_tucker.hpp"
#include "pintuck/pintuck.hpp"
#include "pintuck/source/distributed_source.hpp"

namespace pintuck {
namespace detail {

/// Collective. Returns algorithm(the tensor that the blocks make up, or a function that the ranks
/// share).
template <class Exec, class X, class Algorithm>
auto on_all_ranks(const Exec& exec, MpiPeers& peers, const mpi::Placement& place, const X& block,
                  const std::string& request, const Algorithm& algorithm) {
  using T = CheckedScalar<Exec, X>;
  std::invoke_result_t<Algorithm, Source<T>&> result;
  peers.together([&] {
    const auto agree_on = [&](const Extents& shape) {
      peers.require_same(
          text(sizeof(T), "-byte scalars, shape ", shape_text(shape), ", ", request));
    };
    const auto device = make_device<T>(exec);
    if constexpr (is_a_function<X>) {
      agree_on(block.extents);
      if (!place.global_shape.empty()) check_same_shape(place.global_shape, block.extents);
      auto source = source_of(exec, *device, block, &peers);
      result = algorithm(source);
    } else {
      agree_on(place.global_shape);
      MemorySource<T> local(*device, tensor_of<Exec>(block));
      DistributedSource<T> source(peers, local, place.global_shape, place.offsets);
      result = algorithm(source);
    }
    device->fence();
    result.report.bytes_sent = peers.bytes_sent_by_all();
  });
  return result;
}

}  // namespace detail

namespace mpi {

/// Collective. Each rank gets a box of the core, or the same exception.
template <class Exec, class X>
auto distributed_tucker(const Exec& exec, const Placement& place, const X& block,
                        const Target& target, const Options& options = {}) {
  using T = detail::CheckedScalar<Exec, X>;
  detail::DistributedData<T> data{std::make_shared<detail::MpiPeers>(place.comm, place.gpu_aware),
                                  {}};
  data.tucker = detail::on_all_ranks(
      exec, *data.peers, place, block, "distributed_tucker, " + detail::describe(target, options),
      [&](auto& source) {
        auto t = *detail::decompose_model(detail::devices_of(exec), source, target, options,
                                          std::nullopt)
                      .tucker();
        t.distribute_core(source.device(), source.peers());
        return t;
      });
  return detail::Access::make<DistributedTucker<T, typename Exec::memory_space>>(std::move(data));
}

/// The same, but every rank gets the whole result.
template <class Exec, class X>
auto tucker(const Exec& exec, const Placement& place, const X& block, const Target& target,
            const Options& options = {}) {
  detail::MpiPeers peers(place.comm, place.gpu_aware);
  return detail::Access::make<TuckerOf<Exec, X>>(detail::on_all_ranks(
      exec, peers, place, block, "tucker, " + detail::describe(target, options), [&](auto& source) {
        auto t = *detail::decompose_model(detail::devices_of(exec), source, target, options,
                                          std::nullopt)
                      .tucker();
        t.gather_core(source.device());
        return t;
      }));
}

template <class Exec, class X>
auto htucker(const Exec& exec, const Placement& place, const X& block, const Target& target,
             const Tree& tree = {}, const Options& options = {}) {
  detail::MpiPeers peers(place.comm, place.gpu_aware);
  return detail::Access::make<HTuckerOf<Exec, X>>(detail::on_all_ranks(
      exec, peers, place, block,
      "htucker " + tree.to_string() + ", " + detail::describe(target, options), [&](auto& source) {
        return *detail::decompose_model(detail::devices_of(exec), source, target, options, tree)
                    .htucker();
      }));
}

/// A series whose steps the ranks hold between them. Every call is collective, and each rank codes
/// and writes its own block. Destroy it before MPI_Finalize.
class Series : private pintuck::Series {
 public:
  Series(MPI_Comm comm, const std::string& path, const Target& target, const Options& options = {})
      : pintuck::Series(path, target, options, std::make_shared<detail::MpiPeers>(comm, false)) {}
  Series(MPI_Comm comm, const std::string& path) : Series(comm, path, Ranks()) {}

  /// `shape` is that of the whole step.
  template <class Exec, class X>
  void append(const Exec& exec, const X& block, const Extents& shape, const Extents& offsets,
              std::optional<double> time = {}, const ValueType& value_type = {}) {
    append_block(exec, block, shape, offsets, time, value_type);
  }
  using pintuck::Series::cut_back;
  using pintuck::Series::flush;
  using pintuck::Series::read;
  using pintuck::Series::steps;
  using pintuck::Series::time;
  using pintuck::Series::value_type;
};

/// For work on archives that the ranks of `comm` share. Destroy it before MPI_Finalize.
template <class Exec>
Context context(const Exec& exec, MPI_Comm comm, ContextSettings settings = {},
                bool gpu_aware = false) {
  const auto peers = std::make_shared<detail::MpiPeers>(comm, gpu_aware);
  return detail::Access::make<Context>(detail::devices_of(exec), std::move(settings), peers,
                                       peers->on_this_machine());
}

/// Writes this rank's block. An error on one rank is thrown on all.
template <class Exec, class Format, class X>
void reconstruct(const Exec& exec, const Placement& place, const Format& t, const X& block) {
  detail::MpiPeers(place.comm, place.gpu_aware).together([&] {
    detail::check_same_shape(t.shape(), place.global_shape);
    pintuck::reconstruct(exec, t, block, place.offsets);
  });
}

}  // namespace mpi
}  // namespace pintuck
