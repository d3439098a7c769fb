#include <algorithm>
#include <cmath>

#include "benchmarks.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "true_error.hpp"

namespace pintuck::perf {
namespace {

template <class T, class Decompose>
void time_method(const Run<T>& run, const Trial& trial, const Decompose& decompose) {
  Options options = trial.options;
  using Result = decltype(decompose(std::declval<detail::Source<T>&>(), options));
  std::vector<Result> results;
  double passes = 0;
  if (trial.with_plan) run.device.keep_buffers();
  run.time(run.workload.flops(), [&] {
    if (!trial.every_seed) results.clear();
    detail::MemorySource<T> source(run.device, run.tensor);
    results.push_back(decompose(source, options));
    ++options.seed;
    passes += results.back().report.passes;
    return results.back().stored_numbers() * Index{sizeof(T)};
  });
  detail::MemorySource<T> source(run.device, run.tensor);
  std::vector<double> errors;
  errors.reserve(results.size());
  for (const Result& result : results) errors.push_back(true_error(source, result));
  auto& counters = run.state.counters;
  counters["passes"] = passes / static_cast<double>(options.seed);
  counters["error"] = median(errors);
  counters["stored"] = static_cast<double>(results.back().stored_numbers());
  if (!trial.every_seed) return;
  counters["error_min"] = *std::min_element(errors.begin(), errors.end());
  counters["error_max"] = *std::max_element(errors.begin(), errors.end());
}

template <class T>
void add_field_method(const Settings& settings, const Workload& w, double tolerance,
                      Method method) {
  Options options;
  options.method = method;
  if (method != Method::automatic) options.route = Route::gram;
  add<T>(settings, settings.backends[0], w, "tucker/" + to_string(method),
         method == Method::automatic ? 7 : 3, [=](const Run<T>& run) {
           const auto call = [&] {
             return std::get<Backend::PublicTucker<T>>(run.backend.tucker)(
                 run.tensor, Tolerance(tolerance), options);
           };
           const Outcome found = call();
           Workload at_these_ranks = w;
           at_these_ranks.ranks = found.ranks;
           run.time(at_these_ranks.flops(),
                    [&] { return call().stored_numbers * Index{sizeof(T)}; });
           run.state.SetLabel(detail::shape_text(w.shape) + " " + detail::shape_text(found.ranks));
           run.state.counters["passes"] = found.report.passes;
           run.state.counters["error"] = found.report.relative_error;
           run.state.counters["stored"] = static_cast<double>(found.stored_numbers);
         });
}

}  // namespace

template <class T>
void add_method(const Settings& settings, const Backend& backend, const Workload& w,
                const Trial& trial) {
  const std::string name = (trial.hierarchical ? "htucker/" : "tucker/") + trial.name;
  add<T>(settings, backend, w, name, trial.iterations, [trial](const Run<T>& run) {
    Target target = trial.hierarchical ? Ranks{run.workload.ranks[0]} : Ranks{run.workload.ranks};
    if (trial.by_tolerance) target = Tolerance{10 * Workload::noise};
    if (trial.hierarchical) {
      time_method(run, trial, [&](detail::Source<T>& source, const Options& options) {
        return detail::decompose_htucker(source, target, {}, options);
      });
    } else {
      time_method(run, trial, [&](detail::Source<T>& source, const Options& options) {
        return detail::decompose_tucker(source, target, options);
      });
    }
  });
}

template <class T>
void add_reconstruction(const Settings& settings, const Backend& backend, const Workload& w) {
  add<T>(settings, backend, w, "tucker/reconstruct", 5, [](const Run<T>& run) {
    detail::MemorySource<T> source(run.device, run.tensor);
    const auto t = detail::decompose_tucker(source, Ranks{run.workload.ranks}, {});
    const Tensor<T> out = run.device.zeros("perf::out", t.shape, run.workload.layout());
    const Run<T> into{run.state, run.backend, run.workload, run.device, out, run.tiny};
    const auto expand = [&] {
      t.expand(run.device, Extents(t.shape.size(), 0), out);
      return 0;
    };
    into.time(run.workload.flops(), expand, true);
    const detail::Comparison sums = run.device.compare(run.tensor, out, 1);
    run.state.counters["error"] = std::sqrt(sums.squared_distance / sums.squared_norm);
  });
}

void add_field(const Settings& settings, const Workload& w, double tolerance) {
  for (const Method method : {Method::automatic, Method::st_hosvd})
    add_field_method<double>(settings, w, tolerance, method);
  add_field_method<float>(settings, w, tolerance, Method::automatic);
}

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template void add_method<T>(const Settings&, const Backend&, const Workload&, const Trial&); \
  template void add_reconstruction<T>(const Settings&, const Backend&, const Workload&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::perf
