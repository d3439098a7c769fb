#include <cstdio>
#include <pintuck/pintuck.hpp>

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  const Kokkos::View<double***> field("field", 100, 100, 100);
  Kokkos::parallel_for(
      Kokkos::MDRangePolicy<Kokkos::Rank<3>>({0, 0, 0}, {100, 100, 100}),
      KOKKOS_LAMBDA(int i, int j, int k) { field(i, j, k) = 1.0 / (10 + i + j + k); });
  const auto t = pintuck::tucker(exec, field, pintuck::Tolerance{1e-4});
  std::printf("%.0f times smaller, error %.1e\n", t.compression_ratio(), t.relative_error());
  pintuck::reconstruct(exec, t, field);
  const std::vector<std::byte> stream = pintuck::encode(exec, field, pintuck::MaxError{1e-6});
  pintuck::decode(exec, stream, field);
}
