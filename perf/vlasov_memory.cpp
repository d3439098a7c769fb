// The peak memory of a rank of the Vlasov example, as JSON. perf/history.py runs it.

#include <sys/resource.h>

#include <iostream>

#include "../examples/vlasov_solver.hpp"
#include "pintuck/mpi.hpp"
#include "runtime/start_kokkos.hpp"

namespace pintuck::perf {
namespace {

void keep_the_steps(const std::string& way, int cells, int steps) {
  const Kokkos::DefaultExecutionSpace exec;
  const Tolerance target(1e-3);
  vlasov::Solver solver(cells);
  mpi::IncrementalTucker history(exec, {MPI_COMM_WORLD, Extents(3, cells), {solver.first(), 0, 0}},
                                 solver.slab(), target);
  const Kokkos::View<double****, Kokkos::LayoutRight> all("steps", way == "all" ? steps : 0,
                                                          solver.slab().extent(0), cells, cells);
  const double start = MPI_Wtime();
  for (int step = 0; step < steps; ++step) {
    solver.advance();
    if (way == "history") history.append(solver.slab());
    if (way == "all")
      Kokkos::deep_copy(Kokkos::subview(all, step, Kokkos::ALL, Kokkos::ALL, Kokkos::ALL),
                        solver.slab());
  }
  const mpi::Placement place{
      MPI_COMM_WORLD, {steps, cells, cells, cells}, {0, solver.first(), 0, 0}};
  Index stored = 0;
  if (way == "history") stored = history.result().stored_numbers();
  if (way == "all") stored = mpi::distributed_tucker(exec, place, all, target).stored_numbers();
  rusage used{};
  getrusage(RUSAGE_SELF, &used);
  double peak = static_cast<double>(used.ru_maxrss) * 1024 / 1e6;
  MPI_Allreduce(MPI_IN_PLACE, &peak, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  if (solver.rank() == 0)
    std::cout << R"({"peak_mb": )" << peak << R"(, "seconds": )" << MPI_Wtime() - start
              << R"(, "stored": )" << stored << R"(, "state": )" << history.peak_numbers() << "}\n";
}

}  // namespace
}  // namespace pintuck::perf

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  try {
    if (argc != 4)
      throw pintuck::InvalidArgument("give none, history or all; the cells; the steps");
    pintuck::runtime::initialize_kokkos_quietly(0);
    pintuck::perf::keep_the_steps(argv[1], std::stoi(argv[2]), std::stoi(argv[3]));
  } catch (const std::exception& error) {
    std::cerr << "pintuck-vlasov-memory: " << error.what() << '\n';
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  Kokkos::finalize();
  MPI_Finalize();
}
