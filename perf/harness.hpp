#pragma once

#include <benchmark/benchmark.h>

#include <map>

#include "machine.hpp"
#include "pintuck/core/report.hpp"

namespace pintuck::perf {

struct Outcome {
  Extents ranks;
  Index stored_numbers;
  Report report;
};

struct Backend {
  std::string name;
  /// Each also gives BLAS as many threads as the backend has.
  std::function<detail::DeviceHandle<float>()> for_float;
  std::function<detail::DeviceHandle<double>()> for_double;

  /// pintuck::tucker on this backend, of which only the report and the sizes are kept.
  template <class T>
  using PublicTucker = std::function<Outcome(const Tensor<T>&, const Target&, const Options&)>;
  std::tuple<PublicTucker<float>, PublicTucker<double>> tucker;

  template <class T>
  detail::DeviceHandle<T> device() const {
    if constexpr (std::is_same_v<T, float>) {
      return for_float();
    } else {
      return for_double();
    }
  }
};

struct Settings {
  std::vector<Backend> backends;  ///< the default one first
  bool tiny = false;
};

/// Seconds spent in each of the library's profiling regions, without those inside it.
std::map<std::string, double>& phase_seconds();
void enter_phase(const char* label);
void leave_phase();

/// A benchmark's view of its workload.
template <class T>
struct Run {
  benchmark::State& state;
  const Backend& backend;
  const Workload& workload;
  Device<T>& device;
  const Tensor<T>& tensor;
  bool tiny;

  /// Times `work` in each iteration, with a pass over the tensor between iterations, and reports
  /// the medians. The limit is the larger of that pass and `flops` at the GEMM rate; without
  /// `flops` there is none. `work` returns the bytes of its result, which do not count as extra
  /// memory.
  void time(std::optional<double> flops, const std::function<Index()>& work,
            bool writes = false) const;
};

/// Registers <name>/<workload>/<backend>/<scalar>. Benchmarks that follow one another on one
/// workload share its tensor.
template <class T>
void add(const Settings& settings, const Backend& backend, const Workload& workload,
         const std::string& name, int iterations, const std::function<void(const Run<T>&)>& body);

/// Must be called before Kokkos is finalised.
void release_workload();

double median(std::vector<double> values);

}  // namespace pintuck::perf
