// Must not compile: each line has its own static_assert.

#include <pintuck/pintuck.hpp>

void misuse(const pintuck::Tucker<double, Kokkos::DefaultExecutionSpace::memory_space>& t) {
  const Kokkos::DefaultExecutionSpace exec;
  pintuck::tucker(exec, Kokkos::View<int**>(), pintuck::Ranks{1});
  pintuck::tucker(exec, std::vector<double>(), pintuck::Ranks{1});
  pintuck::reconstruct(exec, t, Kokkos::View<const double**>());
}
