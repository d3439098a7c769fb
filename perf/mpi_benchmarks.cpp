#include "benchmarks.hpp"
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

void time_over_ranks(benchmark::State& state, const Backend& backend, const Workload& w) {
  const auto device = backend.device<double>();
  detail::MpiPeers world(MPI_COMM_WORLD, false);
  detail::Box box = detail::Box::whole(w.shape);
  box.offsets.back() = w.shape.back() * world.rank() / world.size();
  box.extents.back() = w.shape.back() * (world.rank() + 1) / world.size() - box.offsets.back();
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
