// What the GPU kernels execute, as the emulator of tests/emulator counts it.

#include <dlfcn.h>

#include "benchmarks.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/incremental/history.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::perf {
namespace {

using Total = double (*)(const char*);

Total emulators_total() { return reinterpret_cast<Total>(dlsym(RTLD_DEFAULT, "emulated_total")); }

void count_for(const Run<double>& run, Index entries, double flops,
               const std::function<void()>& work) {
  const Total total = emulators_total();
  auto& counters = run.state.counters;
  const auto book = [&](double sign) {
    run.device.fence();
    for (const char* name :
         {"instructions", "integer_divisions", "global_accesses", "warp_instructions",
          "warp_double_operations", "transactions", "least_transactions", "shared_cycles",
          "bank_conflicts", "allocations", "copies", "waits", "blas_multiply_adds", "blas_bytes"})
      counters[name].value += sign * total(name);
  };
  for ([[maybe_unused]] const auto iteration : run.state) {
    book(-1);
    run.state.SetIterationTime(fenced_seconds(run.device, work));
    book(1);
  }
  counters["entries"] = static_cast<double>(entries);
  counters["flops"] = flops;
}

void count_projection(const Run<double>& run) {
  const Workload& w = run.workload;
  std::vector<Tensor<double>> matrices;
  matrices.reserve(w.shape.size());
  for (int k = 0; k < run.tensor.order(); ++k)
    matrices.push_back(detail::gaussian_matrix(run.device, {}, w.ranks[k], w.shape[k]));
  const Tensor<double> core = run.device.allocate("perf::core", w.ranks);
  count_for(run, run.tensor.size(), w.flops(), [&] {
    detail::multi_ttm(run.device, run.tensor, matrices, core, {false, true});
  });
}

void count_copy(const Run<double>& run, const Modes& layout) {
  const Tensor<double> to = run.device.allocate("perf::copy", run.tensor.extents, layout);
  count_for(run, to.size(), 0, [&] { run.device.copy(run.tensor, to); });
}

void count_gather(const Run<double>& run) {
  std::vector<detail::Fibers> fibers;
  Index entries = 0;
  for (int k = 0; k < run.tensor.order(); ++k) {
    const Index n = run.tensor.extents[k];
    fibers.push_back({{k}, detail::sample_without_replacement({1}, run.tensor.size() / n, 10 * n)});
    entries += 10 * n * n;
  }
  count_for(run, entries, 0, [&] { detail::MemorySource(run.device, run.tensor).gather(fibers); });
}

void count_qr(const Run<double>& run) {
  const Tensor<double> a =
      detail::gaussian_matrix(run.device, {}, run.workload.shape[0], run.workload.ranks[0] + 5);
  count_for(run, a.size(), 0, [&] { run.device.orthonormalize({a}); });
}

/// A device that keeps its buffers is what a Plan holds.
void count_repeated_call(const Run<double>& run) {
  const auto call = [&] {
    detail::MemorySource source(run.device, run.tensor);
    detail::decompose_tucker(source, Ranks{run.workload.ranks}, {});
  };
  run.device.keep_buffers();
  call();
  count_for(run, run.tensor.size(), run.workload.flops(), call);
}

void count_call_to_a_tolerance(const Run<double>& run) {
  count_for(run, run.tensor.size(), 0, [&] {
    const auto device = run.backend.device<double>();
    detail::MemorySource source(*device, run.tensor);
    detail::decompose_tucker(source, Tolerance{10 * Workload::noise}, {});
  });
}

/// A step that needs no new vectors, once the history has its buffers.
void count_append(const Run<double>& run) {
  detail::History history({[&](const auto& /*tuning*/) { return run.backend.device<float>(); },
                           [&](const auto& /*tuning*/) { return run.backend.device<double>(); }},
                          nullptr, {});
  history.start(run.tensor.extents, false, Tolerance{30 * Workload::noise}, {});
  const auto append = [&] { history.append(run.tensor, false, {}); };
  for (int step = 0; step < 4; ++step) append();
  count_for(run, run.tensor.size(), 0, append);
}

/// A repeated call of the fast effort, on floats with noise of about three bits an entry.
void count_coding(const Run<double>& run, bool decodes) {
  const auto device = run.backend.device<float>();
  const Tensor<float> x = make_block(*device, run.workload, detail::Box::whole(run.workload.shape));
  const double rms = std::sqrt(device->squared_norm(x) / static_cast<double>(x.size()));
  detail::CodingPlan plan({[&](const auto& /*tuning*/) { return run.backend.device<float>(); },
                           [&](const auto& /*tuning*/) { return run.backend.device<double>(); }});
  detail::MemorySource source(*device, x);
  Options options;
  options.effort = Effort::fast;
  std::vector<std::byte> stream;
  const auto encode = [&] { stream = plan.encode(source, {MaxError(rms / 4), options}); };
  const auto decode = [&] { plan.decode(stream.data(), stream.size(), x, {}); };
  encode();
  if (decodes) decode();
  decodes ? count_for(run, x.size(), 0, decode) : count_for(run, x.size(), 0, encode);
}

}  // namespace

void add_counts(const Settings& settings) {
  if (emulators_total() == nullptr)
    detail::reject("the suite 'counts' needs tests/emulator/emulate");
  const auto add_one = [&](const Workload& w, const char* name,
                           const std::function<void(const Run<double>&)>& body) {
    add<double>(settings, settings.backends[0], w, std::string("count/") + name, 1, body);
  };
  const Workload a = paper_workload(Workload::paper_tucker, 5);
  add_one(a, "multi_ttm", count_projection);
  add_one(a, "copy", [](const Run<double>& run) { count_copy(run, {}); });
  add_one(a, "transpose", [](const Run<double>& run) { count_copy(run, detail::last_fastest(5)); });
  add_one(a, "gather", count_gather);
  add_one(a, "plan", count_repeated_call);
  const Workload b{"small-B", Workload::low_rank, {128, 128, 64}, {32, 32, 32}};
  add_one(b, "multi_ttm", count_projection);
  add_one(b, "gather", count_gather);
  add_one(b, "qr", count_qr);
  add_one({"rank-16", Workload::low_rank, {128, 128, 64}, {16, 16, 16}}, "multi_ttm",
          count_projection);
  add_one({"long", Workload::low_rank, {400, 30, 20}, {6, 5, 4}}, "tolerance",
          count_call_to_a_tolerance);
  add_one({"step", Workload::low_rank, {30, 24, 20}, {4, 4, 4}}, "append", count_append);
  const Workload c{"cube", Workload::low_rank, {64, 64, 64}, {4, 4, 4}};
  add_one(c, "encode", [](const Run<double>& run) { count_coding(run, false); });
  add_one(c, "decode", [](const Run<double>& run) { count_coding(run, true); });
}

}  // namespace pintuck::perf
