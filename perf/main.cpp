#include <Kokkos_Core.hpp>
#include <algorithm>
#include <filesystem>
#include <iostream>

#ifdef KOKKOS_ENABLE_OPENMP
#include <omp.h>
#endif
#ifdef PINTUCK_WITH_MPI
#include <mpi.h>
#endif

#include "benchmarks.hpp"
#include "build_info.hpp"
#include "eigensolver_times.hpp"
#include "evaluator_times.hpp"
#include "gpu_model.hpp"
#include "history_times.hpp"
#include "node_check.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/kokkos_compat.hpp"
#include "runtime/start_kokkos.hpp"

namespace pintuck::perf {
namespace {

constexpr const char* usage = R"(pintuck-perf [--suite=NAME] [--tiny] [Google Benchmark's options]
  --suite=NAME      default, kernels, cliffs, large (needs 21 GB), paper, mpi (under mpirun),
                    or counts (on the emulator)
  --tiny            miniature workloads, to see that everything runs
  --write=W:FILE    write the workload W as raw doubles, and stop
  --code=SHAPE:RMSE:FILE  print the seconds to encode and to decode raw floats, and stop
  --coding=TEXT     with --code, a target and options in place of the RMSE; prints more, as JSON
  --steps=SHAPE:0:FILE  with --coding, the same for one Encoder, whose steps are the last mode
  --decompose=SHAPE:TOL:FILE  print the seconds and ranks of each method on raw floats, and stop
  --holes=SHAPE:TOL:FILE  the same for the default method, with the NaNs as holes and filled
  --history=SHAPE:TOL:FILE  the same for an IncrementalTucker, whose time is the last mode
  --eigensolver=ROWS  print the seconds of pintuck's eigensolver and of LAPACK's dsyevr, and stop
  --evaluator=POINTS  print the seconds of an evaluator in a kernel, and stop
  --field=SHAPE:TOL:FILE  instead of a suite, raw doubles; the file names the workload
  --check=STAGE:LIST  decompose, code or scale on a list of fields; print a line for each call, and stop
  --model=STAGE:LIST  decompose, or all, on the model of a GPU; print JSON, and stop
  --core=FILE       write the core of the made turbulence as raw doubles, and stop
  --rows            print the suite "kernels" as --check prints its lines
)";

template <class T, class Exec>
detail::DeviceHandle<T> device_with_blas_threads() {
#ifdef KOKKOS_ENABLE_OPENMP
  static const int all_threads = omp_get_max_threads();
  omp_set_num_threads(std::is_same_v<Exec, Kokkos::DefaultExecutionSpace> ||
                              std::is_same_v<Exec, Kokkos::OpenMP>
                          ? all_threads
                          : 1);
#endif
  return detail::make_device<T>(Exec());
}

template <class T, class Exec>
Outcome public_tucker(const Tensor<T>& x, const Target& target, const Options& options) {
  const auto t = tucker(Exec(), detail::ref_to<typename Exec::memory_space>(x), target, options);
  return {t.ranks(), t.stored_numbers(), t.report()};
}

template <class Exec>
Backend backend_of() {
  return {Exec::name(),
          device_with_blas_threads<float, Exec>,
          device_with_blas_threads<double, Exec>,
          {public_tucker<float, Exec>, public_tucker<double, Exec>}};
}

std::vector<Backend> enabled_backends() {
  return {
#ifdef KOKKOS_ENABLE_CUDA
      backend_of<Kokkos::Cuda>(),
#endif
#ifdef KOKKOS_ENABLE_OPENMP
      backend_of<Kokkos::OpenMP>(),
#endif
#ifdef KOKKOS_ENABLE_SERIAL
      backend_of<Kokkos::Serial>(),
#endif
  };
}

struct Arguments {
  std::string suite = "default";
  std::string write;
  std::string code;
  std::string coding;
  std::string steps;
  std::string decompose;
  std::string holes;
  std::string history;
  std::string evaluator;
  std::string eigensolver;
  std::string field;
  std::string check;
  std::string model;
  std::string core;
  bool tiny = false;
  bool rows = false;
  std::vector<char*> rest;

  Arguments(int argc, char** argv) {
    for (char* argument : std::vector(argv, argv + argc)) {
      const std::string text = argument;
      const std::map<std::string, std::string*> with_a_value{
          {"--suite=", &suite},         {"--write=", &write},
          {"--code=", &code},           {"--coding=", &coding},
          {"--steps=", &steps},         {"--decompose=", &decompose},
          {"--field=", &field},         {"--check=", &check},
          {"--model=", &model},         {"--core=", &core},
          {"--history=", &history},     {"--holes=", &holes},
          {"--evaluator=", &evaluator}, {"--eigensolver=", &eigensolver}};
      const auto found = with_a_value.find(text.substr(0, text.find('=') + 1));
      if (found != with_a_value.end()) {
        *found->second = text.substr(found->first.size());
      } else if (text == "--tiny") {
        tiny = true;
      } else if (text == "--rows") {
        rows = true;
      } else {
        if (text == "--help") std::cout << usage;
        rest.push_back(argument);
      }
    }
  }
};

struct Silence : benchmark::BenchmarkReporter {
  bool ReportContext(const Context& /*context*/) override { return true; }
  void ReportRuns(const std::vector<Run>& /*runs*/) override {}
};

void add_benchmarks(const Arguments& arguments, const Settings& settings) {
  if (!arguments.field.empty()) {
    const FieldRequest field(arguments.field);
    return add_field(settings,
                     {std::filesystem::path(field.path).stem(), Workload::from_file, field.shape,
                      field.shape, false, field.path},
                     field.error);
  }
#ifdef PINTUCK_WITH_MPI
  if (arguments.suite == "mpi") return add_mpi_suite(settings);
#endif
  add_suite(settings, arguments.suite);
}

std::optional<std::string> times_of_a_field(const Arguments& arguments) {
  if (!arguments.decompose.empty())
    return decomposition_times(FieldRequest(arguments.decompose), arguments.tiny ? 1 : 5);
  if (!arguments.holes.empty())
    return times_with_holes(FieldRequest(arguments.holes), arguments.tiny ? 1 : 3);
  if (!arguments.history.empty())
    return history_times(FieldRequest(arguments.history), arguments.tiny ? 1 : 7);
  if (!arguments.evaluator.empty())
    return detail::text(evaluator_seconds(std::stoll(arguments.evaluator)));
  if (!arguments.eigensolver.empty()) return eigensolver_times(std::stoi(arguments.eigensolver));
  if (!arguments.steps.empty())
    return step_times(FieldRequest(arguments.steps), parse_coding(arguments.coding));
  if (arguments.code.empty()) return std::nullopt;
  const FieldRequest field(arguments.code);
  if (!arguments.coding.empty()) return coder_times(field, parse_coding(arguments.coding)).json();
  const CoderTimes times = coder_times(field, {Rmse(field.error)});
  return detail::text('[', times.encode, ", ", times.decode, ']');
}

void run_on_a_list(const Arguments& arguments) {
  const std::string& request = arguments.check.empty() ? arguments.model : arguments.check;
  const std::string stage = request.substr(0, request.find(':'));
  const std::vector<Field> fields = read_field_list(request.substr(request.find(':') + 1));
  if (arguments.check.empty()) {
    const auto device = detail::make_default_device<double>();
    if (!device->traits().host_memory)
      detail::reject("the model of a GPU needs a build for the host");
    print_gpu_model(fields, device->workers(), stage == "all", arguments.tiny);
  } else if (!NodeCheck(arguments.tiny).run(stage, fields)) {
    detail::fail("an error is beyond its target, or is not the one that was stated");
  }
}

void run(const Arguments& arguments, int rank) {
  if (!arguments.check.empty() || !arguments.model.empty()) return run_on_a_list(arguments);
  if (!arguments.core.empty()) {
    const std::vector<double>& core = turbulent_core();
    if (!std::ofstream(arguments.core, std::ios::binary)
             .write(reinterpret_cast<const char*>(core.data()), static_cast<Index>(8 * core.size()))
             .flush())
      detail::fail("cannot write '", arguments.core, "'");
    return;
  }
  if (const auto times = times_of_a_field(arguments)) {
    std::cout << *times << '\n';
    return;
  }
  const Settings settings{enabled_backends(), arguments.tiny};
  if (!arguments.write.empty()) {
    const std::size_t colon = arguments.write.find(':');
    return write_workload(*settings.backends[0].device<double>(),
                          workload_named(arguments.write.substr(0, colon), arguments.tiny),
                          arguments.write.substr(colon + 1));
  }
  Kokkos::Tools::Experimental::set_push_region_callback(enter_phase);
  Kokkos::Tools::Experimental::set_pop_region_callback(leave_phase);
  const detail::DeviceTraits traits = settings.backends[0].device<double>()->traits();
  benchmark::AddCustomContext("pintuck", PINTUCK_VERSION);
  benchmark::AddCustomContext("kokkos", std::to_string(KOKKOS_VERSION));
  benchmark::AddCustomContext("build", PINTUCK_BUILD);
  benchmark::AddCustomContext("backend", settings.backends[0].name);
  benchmark::AddCustomContext("threads", std::to_string(traits.workers));
  benchmark::AddCustomContext("vector_bytes", std::to_string(8 * traits.lanes));
  add_benchmarks(arguments, settings);
  if (KernelRows rows; arguments.rows) {
    benchmark::RunSpecifiedBenchmarks(&rows);
    return;
  }
  Silence silence;
  rank == 0 ? benchmark::RunSpecifiedBenchmarks() : benchmark::RunSpecifiedBenchmarks(&silence);
}

}  // namespace
}  // namespace pintuck::perf

int main(int argc, char** argv) {
  pintuck::perf::Arguments arguments(argc, argv);
  int rank = 0;
#ifdef PINTUCK_WITH_MPI
  if (arguments.suite == "mpi") {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  }
#endif
  // Only rank 0 reports.
  auto& rest = arguments.rest;
  const auto is_output = [&](const std::string& text) {
    return rank > 0 && text.rfind("--benchmark_out", 0) == 0;
  };
  rest.erase(std::remove_if(rest.begin(), rest.end(), is_output), rest.end());
  int left = static_cast<int>(rest.size());
  benchmark::Initialize(&left, rest.data());
  if (benchmark::ReportUnrecognizedArguments(left, rest.data())) return 2;

  int status = 0;
  pintuck::runtime::initialize_kokkos_quietly(0);
  try {
    pintuck::perf::run(arguments, rank);
  } catch (const std::exception& error) {
    std::cerr << "pintuck-perf: " << error.what() << '\n';
    status = 1;
  }
  pintuck::perf::release_workload();
  Kokkos::finalize();
#ifdef PINTUCK_WITH_MPI
  if (arguments.suite == "mpi") MPI_Finalize();
#endif
  return status;
}
