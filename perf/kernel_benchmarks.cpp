#include "benchmarks.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::perf {
namespace {

/// 10 n fibers in each mode, the paper's rule of thumb.
std::vector<detail::Fibers> draw_fibers(const Extents& shape) {
  std::vector<detail::Fibers> fibers;
  for (int k = 0; k < detail::count(shape); ++k) {
    const Index all = detail::product(shape) / shape[k];
    fibers.push_back(
        {{k}, detail::sample_without_replacement({1}, all, std::min(all, 10 * shape[k]))});
  }
  return fibers;
}

template <class T>
void time_ttm(const Run<T>& run, const Modes& modes, double flops) {
  std::vector<Tensor<T>> matrices(run.tensor.order());
  for (const int k : modes) {
    matrices[k] =
        detail::gaussian_matrix(run.device, {}, run.workload.ranks[k], run.workload.shape[k]);
  }
  const Tensor<T> out = detail::multi_ttm(run.device, run.tensor, matrices);
  run.time(flops, [&] {
    benchmark::DoNotOptimize(
        detail::multi_ttm(run.device, run.tensor, matrices, out, {false, modes.size() > 1}));
    return 0;
  });
}

}  // namespace

template <class T>
void add_kernels(const Settings& settings, const Backend& backend, const Workload& w) {
  add<T>(settings, backend, w, "kernel/sample", 3, [](const Run<T>& run) {
    run.time({}, [&] {
      benchmark::DoNotOptimize(draw_fibers(run.workload.shape));
      return 0;
    });
  });
  add<T>(settings, backend, w, "kernel/gather", 3, [](const Run<T>& run) {
    const auto fibers = draw_fibers(run.workload.shape);
    detail::MemorySource<T> source(run.device, run.tensor);
    run.time({}, [&] {
      source.gather(fibers);
      return 0;
    });
  });
  add<T>(settings, backend, w, "kernel/batched-qr", 3, [](const Run<T>& run) {
    std::vector<Tensor<T>> batch;
    for (int k = 0; k < run.tensor.order(); ++k) {
      const Index n = run.workload.shape[k];
      batch.push_back(
          detail::gaussian_matrix(run.device, {}, n, std::min(n, run.workload.ranks[k] + 5)));
    }
    run.time({}, [&] {
      detail::orthonormalize(run.device, batch);
      return 0;
    });
  });
  Modes reduced;
  for (int k = 0; k < detail::count(w.shape); ++k) {
    if (w.ranks[k] == w.shape[k]) continue;
    reduced.push_back(k);
    const double flops = 2 * static_cast<double>(detail::product(w.shape) * w.ranks[k]);
    add<T>(settings, backend, w, "kernel/ttm-" + std::to_string(k), 3,
           [k, flops](const Run<T>& run) { time_ttm(run, {k}, flops); });
  }
  add<T>(settings, backend, w, "kernel/multi-ttm", 5,
         [reduced](const Run<T>& run) { time_ttm(run, reduced, run.workload.flops()); });
}

template void add_kernels<float>(const Settings&, const Backend&, const Workload&);
template void add_kernels<double>(const Settings&, const Backend&, const Workload&);

}  // namespace pintuck::perf
