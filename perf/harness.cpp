#include "harness.hpp"

#include <algorithm>
#include <any>
#include <chrono>

#include "pintuck/core/error.hpp"

namespace pintuck::perf {
namespace {

struct Phases {
  std::vector<std::string> open;
  std::chrono::steady_clock::time_point since;

  void book() {
    const auto now = std::chrono::steady_clock::now();
    if (!open.empty())
      phase_seconds()[open.back()] += std::chrono::duration<double>(now - since).count();
    since = now;
  }
};

Phases& phases() {
  static Phases instance;
  return instance;
}

/// Holds one workload at a time, since two may not fit.
struct Shelf {
  std::string key;
  std::any tensor;
};

Shelf& the_shelf() {
  static Shelf shelf;
  return shelf;
}

}  // namespace

std::map<std::string, double>& phase_seconds() {
  static std::map<std::string, double> seconds;
  return seconds;
}

void enter_phase(const char* label) {
  phases().book();
  const std::string name = label;
  const std::string prefix = "pintuck::";
  const bool ours = name.rfind(prefix, 0) == 0;
  phases().open.push_back(ours                    ? name.substr(prefix.size())
                          : phases().open.empty() ? "other"
                                                  : phases().open.back());
}

void leave_phase() {
  phases().book();
  phases().open.pop_back();
}

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

template <class T>
void Run<T>::time(std::optional<double> flops, const std::function<Index()>& work,
                  bool writes) const {
  const auto bytes = static_cast<double>(tensor.size()) * sizeof(T);
  // The rate drifts on a shared machine, so it is taken just before and just after.
  const Index side = tiny ? 256 : gemm_size(device.traits());
  const auto rate = [&] { return gemm_rate(*backend.device<T>(), side); };
  const double rate_before = rate();
  reset_peak_resident_bytes();
  const double resident = peak_resident_bytes();
  const Index held = device.held_bytes();
  std::vector<double> times;
  std::vector<double> passes;
  double extra = 0;
  phase_seconds().clear();
  for ([[maybe_unused]] const auto iteration : state) {
    passes.push_back(writes ? write_pass(device, tensor) : read_pass(device, tensor));
    Index result_bytes = 0;
    times.push_back(fenced_seconds(device, [&] { result_bytes = work(); }));
    state.SetIterationTime(times.back());
    if (times.size() > 1) continue;
    extra = std::max(peak_resident_bytes() - resident,
                     static_cast<double>(device.peak_bytes() - held)) -
            static_cast<double>(result_bytes);
  }
  const std::map<std::string, double> in_phases = phase_seconds();
  const double flop_rate = (rate_before + rate()) / 2;
  auto& counters = state.counters;
  const double seconds = counters["seconds"] = median(times);
  counters["pass_gb_s"] = bytes / median(passes) / 1e9;
  counters["gemm_gflop_s"] = flop_rate / 1e9;
  counters["vs_pass"] = seconds / median(passes);
  if (flops) counters["vs_limit"] = seconds / std::max(median(passes), *flops / flop_rate);
  counters["extra_mb"] = std::max(extra, 0.0) / 1e6;
  counters["extra_share"] = std::max(extra, 0.0) / bytes;
  for (const auto& [phase, total] : in_phases)
    counters["in_" + phase] = total / static_cast<double>(times.size());
}

template <class T>
void add(const Settings& settings, const Backend& backend, const Workload& workload,
         const std::string& name, int iterations, const std::function<void(const Run<T>&)>& body) {
  const std::string machine = backend.name + (sizeof(T) == sizeof(float) ? "/float" : "/double");
  const std::string key = workload.name + "/" + machine;
  benchmark::RegisterBenchmark((name + "/" + key).c_str(),
                               [=, tiny = settings.tiny](benchmark::State& state) {
                                 Shelf& shelf = the_shelf();
                                 if (shelf.key != key) {
                                   shelf.tensor.reset();
                                   const auto maker = backend.device<T>();
                                   shelf.tensor = make_block(*maker, workload,
                                                             detail::Box::whole(workload.shape));
                                   shelf.key = key;
                                 }
                                 state.SetLabel(detail::shape_text(workload.shape) + " " +
                                                detail::shape_text(workload.ranks));
                                 body({state, backend, workload, *backend.device<T>(),
                                       std::any_cast<const Tensor<T>&>(shelf.tensor), tiny});
                               })
      ->Iterations(settings.tiny ? std::min(iterations, 2) : iterations)
      ->UseManualTime()
      ->Unit(benchmark::kMillisecond);
}

void release_workload() { the_shelf() = {}; }

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template struct Run<T>;                                                                      \
  template void add(const Settings&, const Backend&, const Workload&, const std::string&, int, \
                    const std::function<void(const Run<T>&)>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::perf
