#include <filesystem>

#include "benchmarks.hpp"
#include "pintuck/codec/series.hpp"
#include "pintuck/mpi/mpi_peers.hpp"
#include "pintuck/source/distributed_source.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "true_error.hpp"

namespace pintuck::perf {
namespace {

double slowest(double seconds) {
  MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  return seconds;
}

detail::Box slab_of(const detail::Peers& world, const Extents& shape) {
  detail::Box box = detail::Box::whole(shape);
  box.offsets.back() = shape.back() * world.rank() / world.size();
  box.extents.back() = shape.back() * (world.rank() + 1) / world.size() - box.offsets.back();
  return box;
}

/// Of the busiest rank. ST-HOSVD is the default's last fallback, and starts at its worst: with the
/// mode that is split.
void count_traffic(benchmark::State& state, const Backend& backend, const Workload& w,
                   Method method) {
  const auto device = backend.device<double>();
  for ([[maybe_unused]] const auto iteration : state) {
    detail::MpiPeers peers(MPI_COMM_WORLD, false);
    const detail::Box box = slab_of(peers, w.shape);
    detail::MemorySource<double> local(*device, make_block(*device, w, box));
    detail::DistributedSource<double> source(peers, local, w.shape, box.offsets);
    Options options;
    options.method = method;
    options.route = Route::gram;
    options.mode_order = detail::last_fastest(source.order());
    state.counters["error"] =
        detail::decompose_tucker(source, Ranks{w.ranks}, options).report.relative_error;
    state.counters["ranks"] = peers.size();
    state.counters["messages"] = slowest(static_cast<double>(peers.traffic().messages));
    state.counters["moved_mb"] = slowest(static_cast<double>(peers.traffic().bytes)) / 1e6;
  }
}

/// For one step, in a file of the working folder.
void count_series_traffic(benchmark::State& state, const Backend& backend, const Workload& w) {
  const auto device = backend.device<double>();
  const detail::Devices devices{[&](const auto& /*tuning*/) { return backend.device<float>(); },
                                [&](const auto& /*tuning*/) { return backend.device<double>(); }};
  const std::string path = "pintuck-perf-traffic.ptk";
  for ([[maybe_unused]] const auto iteration : state) {
    const auto peers = std::make_shared<detail::MpiPeers>(MPI_COMM_WORLD, false);
    const detail::Box box = slab_of(*peers, w.shape);
    detail::MemorySource<double> local(*device, make_block(*device, w, box));
    detail::codec::SeriesWriter series(path, {Tolerance(0.01)}, peers);
    const auto before = peers->traffic();
    series.append(devices, local, {}, w.shape, box.offsets, {});
    const auto after = peers->traffic();
    state.counters["ranks"] = peers->size();
    state.counters["messages"] = slowest(static_cast<double>(after.messages - before.messages));
    state.counters["moved_mb"] = slowest(static_cast<double>(after.bytes - before.bytes)) / 1e6;
    if (peers->rank() == 0) std::filesystem::remove(path);
  }
}

void time_over_ranks(benchmark::State& state, const Backend& backend, const Workload& w) {
  const auto device = backend.device<double>();
  detail::MpiPeers world(MPI_COMM_WORLD, false);
  const detail::Box box = slab_of(world, w.shape);
  const Tensor<double> block = make_block(*device, w, box);
  detail::MemorySource<double> local(*device, block);

  reset_peak_resident_bytes();
  phase_seconds().clear();
  std::vector<double> times;
  std::vector<double> passes;
  detail::TuckerData<double> result;
  for ([[maybe_unused]] const auto iteration : state) {
    MPI_Barrier(MPI_COMM_WORLD);
    passes.push_back(slowest(read_pass(*device, block)));
    times.push_back(slowest(fenced_seconds(*device, [&] {
      detail::MpiPeers peers(MPI_COMM_WORLD, false);
      detail::DistributedSource<double> source(peers, local, w.shape, box.offsets);
      result = detail::decompose_tucker(source, Ranks{w.ranks}, {});
      result.report.bytes_sent = peers.bytes_sent_by_all();
    })));
    state.SetIterationTime(times.back());
  }
  auto& counters = state.counters;
  for (const auto& [phase, total] : phase_seconds())
    counters["in_" + phase] = total / static_cast<double>(times.size());
  counters["ranks"] = world.size();
  counters["threads"] = device->traits().workers;
  counters["seconds"] = median(times);
  counters["vs_pass"] = median(times) / median(passes);
  counters["beyond_block_mb"] =
      slowest(peak_resident_bytes() - 8 * static_cast<double>(block.size())) / 1e6;
  counters["sent_share"] = static_cast<double>(result.report.bytes_sent) /
                           (8 * static_cast<double>(detail::product(w.shape)));
  detail::DistributedSource<double> source(world, local, w.shape, box.offsets);
  counters["error"] = true_error(source, result);
}

}  // namespace

void add_mpi_suite(const Settings& settings) {
  int ranks = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  const Backend& backend = settings.backends[0];
  const int threads = backend.device<double>()->traits().workers;
  const Workload counted{"counted", Workload::low_rank, Extents(3, settings.tiny ? 48 : 256),
                         Extents(3, 16)};
  for (const Method method : {Method::automatic, Method::st_hosvd}) {
    const std::string name = detail::text("traffic/", to_string(method), "/", ranks);
    benchmark::RegisterBenchmark(name.c_str(), [=](benchmark::State& state) {
      count_traffic(state, backend, counted, method);
    })->Iterations(1);
  }
  benchmark::RegisterBenchmark(
      detail::text("traffic/series/", ranks).c_str(),
      [=](benchmark::State& state) { count_series_traffic(state, backend, counted); })
      ->Iterations(1);
  for (const Workload& w : headline_workloads(settings.tiny)) {
    if (w.name == "C") continue;
    const std::string name =
        detail::text("mpi/", ranks, "x", threads, "/", w.name, "/", backend.name, "/double");
    benchmark::RegisterBenchmark(
        name.c_str(), [=](benchmark::State& state) { time_over_ranks(state, backend, w); })
        ->Iterations(settings.tiny ? 2 : 15)
        ->UseManualTime()
        ->Unit(benchmark::kMillisecond);
  }
}

}  // namespace pintuck::perf
