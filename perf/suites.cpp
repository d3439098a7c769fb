#include <array>

#include "benchmarks.hpp"
#include "pintuck/core/error.hpp"

namespace pintuck::perf {
namespace {

/// The deterministic methods take the Gram route, their fastest and TuckerMPI's default.
Trial trial_of(Method method, int iterations, bool hierarchical = false) {
  Trial trial{to_string(method), {}, iterations, hierarchical};
  trial.options.method = method;
  if (method != Method::automatic) trial.options.route = Route::gram;
  return trial;
}

Trial by_tolerance(bool hierarchical) {
  Trial trial = trial_of(Method::automatic, 5, hierarchical);
  trial.name = "tolerance";
  trial.by_tolerance = true;
  return trial;
}

constexpr std::array published{Method::sub_r_hosvd, Method::r_hosvd, Method::rhkron, Method::hosvd,
                               Method::st_hosvd};

/// The default backend runs the headline workloads. Every backend runs every method on smaller
/// ones.
template <class T>
void add_default(const Settings& settings, const Backend& backend) {
  const bool first = &backend == settings.backends.data();
  const bool headline = first && std::is_same_v<T, double>;
  for (const Workload& w : headline_workloads(settings.tiny)) {
    if (!first && w.name == "C") continue;

    add_method<T>(settings, backend, w, trial_of(Method::automatic, first ? 11 : 3));
    if (w.name == "B") add_method<T>(settings, backend, w, by_tolerance(false));
    if (headline) add_method<T>(settings, backend, w, trial_of(Method::st_hosvd, 3));
    add_reconstruction<T>(settings, backend, w);
    if (headline) add_method<T>(settings, backend, w.transposed(), trial_of(Method::automatic, 11));
  }
  const Workload flat = paper_workload(Workload::paper_tucker, settings.tiny ? 4 : 6);
  for (const Method method : published) add_method<T>(settings, backend, flat, trial_of(method, 3));
  const Workload tree = paper_workload(Workload::paper_htucker, settings.tiny ? 4 : 5);
  for (const Method method : {Method::automatic, Method::sub_r_rtl, Method::rtl, Method::ltr}) {
    add_method<T>(settings, backend, tree, trial_of(method, 3, true));
  }
  add_method<T>(settings, backend, tree, by_tolerance(true));
  if (!headline) return;

  Trial planned = trial_of(Method::automatic, 301);
  planned.name = "plan";
  planned.with_plan = true;
  add_method<T>(settings, backend, small_workload(), planned);
  if (settings.tiny) return;
  add_method<T>(settings, backend, {"B-tenth", Workload::low_rank, Extents(3, 238), Extents(3, 32)},
                trial_of(Method::automatic, 11));
  const Workload large_tree = paper_workload(Workload::paper_htucker, 7);
  add_method<T>(settings, backend, large_tree, trial_of(Method::automatic, 9, true));
  add_method<T>(settings, backend, large_tree, trial_of(Method::sub_r_rtl, 3, true));
}

void add_paper(const Settings& settings) {
  const auto add_all = [&](Workload::Kind kind, const std::vector<Method>& methods) {
    for (int order = 4; order <= (settings.tiny ? 5 : 7); ++order) {
      for (const Method method : methods) {
        const bool seeded = method != Method::hosvd && method != Method::st_hosvd &&
                            method != Method::rtl && method != Method::ltr;
        const bool slow = order == 7 && (!seeded || method == Method::r_hosvd);
        Trial trial = trial_of(method, slow ? 1 : seeded ? 25 : 3, kind == Workload::paper_htucker);
        trial.every_seed = true;
        if (method == Method::sub_r_hosvd) trial.options.samples = 5;
        add_method<double>(settings, settings.backends[0], paper_workload(kind, order), trial);
      }
    }
  };
  std::vector<Method> flat(published.begin(), published.end());
  flat.push_back(Method::automatic);
  add_all(Workload::paper_tucker, flat);
  add_all(Workload::paper_htucker,
          {Method::sub_r_rtl, Method::rtl, Method::ltr, Method::automatic});
}

}  // namespace

void add_suite(const Settings& settings, const std::string& suite) {
  const Backend& first = settings.backends[0];
  if (suite == "default") {
    for (const Backend& backend : settings.backends) {
      add_default<double>(settings, backend);
      add_default<float>(settings, backend);
    }
  } else if (suite == "cliffs") {
    for (const Workload& w : awkward_workloads(settings.tiny)) {
      add_method<double>(settings, first, w, trial_of(Method::automatic, 3));
    }
  } else if (suite == "large") {
    add_method<double>(settings, first,
                       paper_workload(Workload::paper_tucker, settings.tiny ? 5 : 8),
                       trial_of(Method::automatic, 3));
  } else if (suite == "kernels") {
    add_kernels(settings);
  } else if (suite == "counts") {
    add_counts(settings);
  } else if (suite == "paper") {
    add_paper(settings);
  } else {
    detail::reject("unknown suite '", suite,
                   "'; the suites are default, kernels, counts, cliffs, large, paper and, in a "
                   "build with MPI, mpi");
  }
}

}  // namespace pintuck::perf
