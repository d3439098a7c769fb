#pragma once

#include "harness.hpp"
#include "pintuck/core/options.hpp"

namespace pintuck::perf {

/// The suite "kernels": each public one, beside the plain Kokkos Kernels way to do the same.
void add_kernels(const Settings& settings);

/// The suite "counts", which runs on the emulator only.
void add_counts(const Settings& settings);

struct Trial {
  std::string name;
  Options options;
  int iterations = 7;
  bool hierarchical = false;
  bool by_tolerance = false;
  bool with_plan = false;
  bool every_seed = false;  ///< measure the true error in each iteration, not only in the last
};

/// Iteration i uses seed i.
template <class T>
void add_method(const Settings& settings, const Backend& backend, const Workload& workload,
                const Trial& trial);

template <class T>
void add_reconstruction(const Settings& settings, const Backend& backend, const Workload& workload);

/// A field from a file, to a tolerance, through the public interface.
void add_field(const Settings& settings, const Workload& workload, double tolerance);

/// Registers the suite "default", "cliffs", "large" or "paper".
void add_suite(const Settings& settings, const std::string& suite);

/// For MPI_COMM_WORLD, each rank holding a slab of the slowest mode.
void add_mpi_suite(const Settings& settings);

}  // namespace pintuck::perf
