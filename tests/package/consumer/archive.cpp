#include <cstdio>
#include <pintuck/io.hpp>

// Reads a.h5 in float, writes it again in the other format, and prints one entry of each.
int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  const auto flat = pintuck::io::load_tucker<float>(exec, "a.h5");
  pintuck::io::save(exec, pintuck::to_htucker(exec, flat, pintuck::Ranks{9}), "b.h5");
  const auto tree = pintuck::io::load_htucker<double>(exec, "b.h5");
  std::printf("%g %g\n", pintuck::entry(exec, flat, {1, 2, 3}),
              pintuck::entry(exec, tree, {1, 2, 3}));
}
