// One point of a scaling curve. perf/scaling.py runs it, under a launcher or on SimGrid.

#include <sys/resource.h>

#include <cmath>
#include <iostream>
#include <map>

#include "mpi_time.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/mpi.hpp"
#include "runtime/start_kokkos.hpp"

namespace pintuck::perf {
namespace {

using Exec = Kokkos::DefaultExecutionSpace;
using detail::Box;

constexpr const char* scaling_usage =
    "pintuck-scaling tucker|htucker SHAPE TOLERANCE CALLS [FILE]\n"
    "Decomposes a made front, or the raw doubles of FILE, and prints one line of JSON. With 0 "
    "calls it writes the front into FILE.\n";

/// Each prime factor of the ranks, the largest first, cuts the mode that is then longest.
Box block_of(const Extents& shape, int rank, int ranks) {
  Extents primes;
  for (int factor = 2; ranks > 1; ++factor) {
    for (; ranks % factor == 0; ranks /= factor) primes.insert(primes.begin(), factor);
  }
  Extents grid(shape.size(), 1);
  for (const Index prime : primes) {
    std::size_t longest = 0;
    for (std::size_t k = 1; k < shape.size(); ++k)
      longest = shape[k] * grid[longest] > shape[longest] * grid[k] ? k : longest;
    grid[longest] *= prime;
  }
  Box box = Box::whole(shape);
  const Extents place = detail::unravel(rank, grid);
  for (std::size_t k = 0; k < shape.size(); ++k) {
    box.offsets[k] = shape[k] * place[k] / grid[k];
    box.extents[k] = shape[k] * (place[k] + 1) / grid[k] - box.offsets[k];
  }
  return box;
}

/// A wrinkled front. Further modes move it, as time or a parameter would.
double front(const Extents& index, const Extents& shape) {
  std::array<double, 3> at{0.5, 0.5, 0.5};
  double shift = 0;
  for (std::size_t k = 0; k < shape.size(); ++k) {
    const double x = static_cast<double>(index[k]) / static_cast<double>(shape[k]);
    k < 3 ? at.at(k) = x : shift += 0.1 * (x - 0.5);
  }
  const auto [x, y, z] = at;
  const double wrinkles =
      std::sin(19 * x + 7 * y) * std::cos(17 * y - 13 * z) + std::sin(23 * z + 11 * x);
  return std::tanh(8 * (x + y + z - 1.5 + shift + 0.15 * wrinkles));
}

void fill(const Box& box, const Extents& shape, const char* path, double* values) {
  const Modes layout = detail::last_fastest(detail::count(shape));
  if (path != nullptr) {
    const detail::File file(path, detail::File::reading);
    return detail::for_each_run(box, shape, layout, [&](Index first, Index n, Index at) {
      file.read(8 * first, 8 * n, values + at);
    });
  }
  Extents index = box.offsets;
  for (Index i = 0; i < box.size(); ++i) {
    values[i] = front(index, shape);
    for (const int k : layout) {
      if (++index[k] < box.offsets[k] + box.extents[k]) break;
      index[k] = box.offsets[k];
    }
  }
}

/// The library's regions, as the phases of the paper's figures. An inner one has the say, unless it
/// is part of the truncation.
class Phases {
 public:
  static constexpr std::array names{"other", "sample", "bases", "project", "truncate", "residual"};
  std::array<double, names.size()> seconds{};

  static Phases& of_this_rank() {
    static Phases phases;
    return phases;
  }
  void enter(const std::string& label) {
    static const std::map<std::string, int> by_label{
        {"pintuck::sample", 1},      {"pintuck::bases", 2},   {"pintuck::sketch", 2},
        {"pintuck::exact_basis", 2}, {"pintuck::project", 3}, {"pintuck::truncate_core", 4},
        {"pintuck::transfer", 4},    {"pintuck::residual", 5}};
    book();
    const auto found = by_label.find(label);
    open_.push_back(found == by_label.end() || open_.back() >= 4 ? open_.back() : found->second);
  }
  void leave() {
    book();
    open_.pop_back();
  }
  void book() {
    const double now = MPI_Wtime();
    seconds.at(open_.back()) += now - std::exchange(last_, now);
  }

 private:
  std::vector<int> open_{0};
  double last_ = 0;
};

double over_ranks(double value, MPI_Op how) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, how, MPI_COMM_WORLD);
  return value;
}

double peak_megabytes() {
  rusage used{};
  getrusage(RUSAGE_SELF, &used);
  return static_cast<double>(used.ru_maxrss) * 1024 / 1e6;
}

using Figures = std::map<std::string, double>;

Figures measure(bool tree, const mpi::Placement& place,
                const TensorRef<double, Exec::memory_space>& block, double tolerance, int ranks) {
  Figures figures;
  const auto note = [&](const Decomposition& t) {
    figures["error"] = t.relative_error();
    figures["stored_numbers"] = static_cast<double>(t.stored_numbers());
    figures["sent_mb"] = static_cast<double>(t.report().bytes_sent) / 1e6;
  };
  Phases& phases = Phases::of_this_rank();
  MPI_Barrier(MPI_COMM_WORLD);
  phases.book();
  phases.seconds = {};
  const double start = MPI_Wtime();
  [[maybe_unused]] const double worked = working_seconds();
  tree ? note(mpi::htucker(Exec(), place, block, Tolerance{tolerance}))
       : note(mpi::distributed_tucker(Exec(), place, block, Tolerance{tolerance}));
  phases.book();
  const double seconds = MPI_Wtime() - start;
#ifndef PINTUCK_SIMULATED
  figures["cpu_seconds"] = over_ranks(working_seconds() - worked, MPI_SUM);
#endif
  figures["seconds"] = over_ranks(seconds, MPI_MAX);
  for (std::size_t i = 0; i < Phases::names.size(); ++i)
    figures[Phases::names.at(i)] = over_ranks(phases.seconds.at(i), MPI_SUM) / ranks;
  return figures;
}

void run(const std::vector<std::string>& words) {
  int rank = 0;
  int ranks = 1;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  Extents shape;
  std::istringstream extents(words.at(1));
  for (std::string extent; std::getline(extents, extent, ',');) shape.push_back(std::stol(extent));
  detail::check_shape(shape);
  const int calls = std::stoi(words.at(3));
  const Box box = block_of(shape, rank, ranks);
  [[maybe_unused]] const double idle = peak_megabytes();
  const Kokkos::View<double*, Exec> values("block", box.size());
  {
    const auto mirror = Kokkos::create_mirror_view(values);
    fill(box, shape, words.size() > 4 && calls > 0 ? words[4].c_str() : nullptr, mirror.data());
    if (calls == 0)
      return detail::File(words.at(4), detail::File::updating)
          .write(0, mirror.data(), 8 * box.size());
    Kokkos::deep_copy(values, mirror);
  }
  Kokkos::Tools::Experimental::set_push_region_callback(
      [](const char* label) { Phases::of_this_rank().enter(label); });
  Kokkos::Tools::Experimental::set_pop_region_callback([] { Phases::of_this_rank().leave(); });
  const auto once = [&] {
    return measure(words[0] == "htucker", {MPI_COMM_WORLD, shape, box.offsets},
                   {values.data(), box.extents,
                    detail::dense_strides(box.extents, detail::last_fastest(detail::count(shape)))},
                   std::stod(words[2]), ranks);
  };
  // The first call pays for fresh pages.
  once();
  [[maybe_unused]] const double peak = over_ranks(peak_megabytes() - idle, MPI_MAX);
  std::vector<Figures> all(calls);
  std::generate(all.begin(), all.end(), once);
  std::sort(all.begin(), all.end(),
            [](const Figures& a, const Figures& b) { return a.at("seconds") < b.at("seconds"); });
  Figures& median = all[calls / 2];
#ifndef PINTUCK_SIMULATED
  median["peak_mb"] = peak;
#endif
  if (rank > 0) return;
  std::cout << R"({"backend": ")" << Exec::name() << R"(", "ranks": )" << ranks;
  for (const auto& [name, value] : median) std::cout << ", \"" << name << "\": " << value;
  std::cout << "}\n" << std::flush;
}

}  // namespace

#ifdef PINTUCK_SIMULATED
double working_seconds() { return 0; }
#endif

}  // namespace pintuck::perf

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  int status = 0;
  try {
    if (argc < 5) throw pintuck::InvalidArgument(pintuck::perf::scaling_usage);
    pintuck::runtime::initialize_kokkos_quietly(0);
    pintuck::perf::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "pintuck-scaling: " << error.what() << '\n';
    status = 1;
  }
  if (Kokkos::is_initialized()) Kokkos::finalize();
  MPI_Finalize();
  return status;
}
