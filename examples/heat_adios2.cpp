// The heat equation, written through ADIOS2 with a target for each field. The program links no
// pintuck: ADIOS2 loads the operator. If heat.bp exists, it carries on from the last step there,
// on any number of ranks.

#include <adios2.h>

#include <cstdio>
#include <filesystem>

#include "heat_halo.hpp"

namespace {

const std::string path = "heat.bp";

/// The squared gradient. It spans many decades, and so gets a relative bound.
void find_dissipation(const Field& u, const Field& out) {
  Kokkos::parallel_for(
      "dissipation", interior_of(u), KOKKOS_LAMBDA(int i, int j) {
        const double dx = u(i + 1, j) - u(i - 1, j);
        const double dy = u(i, j + 1) - u(i, j - 1);
        out(i - 1, j - 1) = dx * dx + dy * dy;
      });
}

/// Returns the time of the last step.
double read_last_step(adios2::ADIOS& adios, const adios2::Box<adios2::Dims>& mine,
                      const Field& to) {
  adios2::IO io = adios.DeclareIO("restart");
  adios2::Engine file = io.Open(path, adios2::Mode::ReadRandomAccess);
  auto temperature = io.InquireVariable<double>("temperature");
  auto time = io.InquireVariable<double>("time");
  temperature.SetSelection(mine);
  temperature.SetStepSelection({temperature.Steps() - 1, 1});
  time.SetStepSelection({time.Steps() - 1, 1});
  const auto on_host = Kokkos::create_mirror_view(to);
  double last = 0;
  file.Get(temperature, on_host.data());
  file.Get(time, last);
  file.Close();
  Kokkos::deep_copy(to, on_host);
  return last;
}

void simulate() {
  const Strip strip;
  Field u("u", cells + 2, strip.rows + 2);
  Field next("next", cells + 2, strip.rows + 2);
  const Field dense("dense", cells, strip.rows);
  // ADIOS2 has the last index fastest, so it sees the rows first.
  const adios2::Dims shape{cells, cells};
  const adios2::Box<adios2::Dims> mine{{static_cast<std::size_t>(strip.first_row), 0},
                                       {dense.extent(1), cells}};
  adios2::ADIOS adios(MPI_COMM_WORLD);
  int restarts = std::filesystem::exists(path) ? 1 : 0;
  MPI_Bcast(&restarts, 1, MPI_INT, 0, MPI_COMM_WORLD);
  double now = 0;
  set_initial_heat(u, strip.first_row);
  if (restarts != 0) {
    now = read_last_step(adios, mine, dense);
    Kokkos::deep_copy(without_ghosts(u), dense);
  }

  adios2::IO io = adios.DeclareIO("output");
  const auto define = [&](const std::string& name, adios2::Params target) {
    auto variable = io.DefineVariable<double>(name, shape, mine.first, mine.second);
    target.insert({{"PluginName", "pintuck"}, {"PluginLibrary", "PintuckOperator"}});
    variable.AddOperation("plugin", target);
    return variable;
  };
  const auto temperature = define("temperature", {{"max_error", "1e-4"}});
  const auto dissipation = define("dissipation", {{"rel_error", "0.01"}, {"effort", "fast"}});
  const auto time = io.DefineVariable<double>("time");

  adios2::Engine file = io.Open(path, restarts != 0 ? adios2::Mode::Append : adios2::Mode::Write);
  // An ADIOS2 that is built with Kokkos also takes the View itself, wherever it lies.
  const auto put = [&](const adios2::Variable<double>& variable) {
    const auto on_host = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), dense);
    file.Put(variable, on_host.data(), adios2::Mode::Sync);
  };
  for (int output = 0; output < outputs; ++output) {
    for (int i = 0; i < steps_between_outputs; ++i, ++now, std::swap(u, next)) {
      strip.exchange_ghosts(u);
      advance(u, next);
    }
    file.BeginStep();
    Kokkos::deep_copy(dense, without_ghosts(u));
    put(temperature);
    strip.exchange_ghosts(u);
    find_dissipation(u, dense);
    put(dissipation);
    if (strip.rank == 0) file.Put(time, now);
    file.EndStep();
  }
  file.Close();
  if (strip.rank == 0) std::printf("%s reaches the time %g\n", path.c_str(), now);
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &provided);
  Kokkos::initialize(argc, argv);
  simulate();
  Kokkos::finalize();
  MPI_Finalize();
}
