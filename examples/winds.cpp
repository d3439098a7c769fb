// A climate analysis of winds.h5, a Tucker archive of time x latitude x longitude. The winds are
// never expanded, and each result is again an archive.

#include <cstdio>
#include <pintuck/io.hpp>

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  const auto winds = pintuck::io::load_tucker<double>(exec, "winds.h5");
  const pintuck::Extents& shape = winds.shape();
  const Kokkos::View<double**> ones("ones", shape[0], 1);
  Kokkos::deep_copy(ones, 1);

  const auto mean = pintuck::mean(exec, winds, {0});
  const auto anomalies = pintuck::sum(exec, winds, pintuck::ttm(exec, mean, 0, ones), -1);
  const auto variance = pintuck::variance(exec, anomalies, {0});
  // The leading time series are a factor. Projecting on them gives the patterns, or EOFs.
  const auto leading = pintuck::truncate(exec, anomalies, pintuck::Ranks{2, shape[1], shape[2]});
  const auto series = leading.factor(0);
  const pintuck::TensorRef<const double, decltype(series)::memory_space> transposed(
      series.data(), {2, shape[0]}, {shape[0], 1});
  const auto patterns = pintuck::ttm(exec, anomalies, 0, transposed);

  pintuck::io::save(exec, mean, "mean.h5", true);
  pintuck::io::save(exec, variance, "variance.h5", true);
  pintuck::io::save(exec, patterns, "patterns.h5", true);
  const double share = pintuck::norm(exec, patterns) / pintuck::norm(exec, anomalies);
  std::printf("two patterns hold %.0f %% of the variance\n", 100 * share * share);
  std::printf("the mean is within %.2g of that of the original winds\n",
              mean.report().error_from_original);
}
