#include "pintuck/linalg/gram.hpp"

#include "pintuck/core/rounding.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/linalg/column_folder.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

template <class T>
HostMatrix gram_by_blocks(Device<T>& device, const Tensor<T>& a) {
  const Index n = a.columns();
  const Index blocks = ceil_div(a.rows(), longest_run);
  const int jobs = static_cast<int>(
      device.traits().host_memory ? std::min<Index>(blocks, device.traits().workers) : 1);
  Staged<T> staged(device, a, Staged<T>::needed);
  std::vector<std::vector<long double>> totals(jobs, std::vector<long double>(n * n, 0));
  device.host_jobs("pintuck::accurate_gram", jobs, [&](int job) {
    std::vector<double> block(longest_run * n);
    std::vector<double> gram(n * n);
    for (Index b = blocks * job / jobs; b < blocks * (job + 1) / jobs; ++b) {
      const Index rows = std::min(longest_run, a.rows() - b * longest_run);
      for (Index j = 0; j < n; ++j)
        std::copy_n(staged.data() + b * longest_run + j * a.rows(), rows, &block[j * rows]);
      lapack::add_gram(true, n, rows, block.data(), rows, gram.data());
      for (Index i = 0; i < n * n; ++i) totals[job][i] += std::exchange(gram[i], 0);
    }
  });
  HostMatrix gram(n, n);
  for (Index i = 0; i < n * n; ++i) {
    for (int job = 1; job < jobs; ++job) totals[0][i] += totals[job][i];
    gram.values[i] = static_cast<double>(totals[0][i]);
  }
  return gram;
}

template <class T>
double add_gram_by_products(Device<T>& device, const Tensor<T>& x, const Modes& modes,
                            bool in_double, HostMatrix& upper) {
  const double squared_norm = device.squared_norm(x);
  if (x.size() == 0) return 0;
  const Index n = upper.rows;
  const Tensor<T> sum = device.zeros("pintuck::folded", {n, n});
  int pending = 0;
  const auto flush = [&] {
    if (std::exchange(pending, 0) == 0) return;
    const HostMatrix part = device.to_host(sum);
    device.fill(sum, 0);
    for (Index i = 0; i < n * n; ++i) upper.values[i] += part.values[i];
  };
  const Index columns =
      std::max(std::min<Index>(n, 1024), device.traits().slab_bytes / (4 * Index{sizeof(T)} * n));
  Tensor<T> packed;
  for_each_matrix<T>(device, x, modes, columns, packed, [&](const Tensor<T>& tile) {
    if (in_double && std::is_same_v<T, float>) {
      const HostMatrix wide = device.to_host(tile);
      return lapack::add_gram(false, n, wide.columns, wide.values.data(), n, upper.values.data());
    }
    device.multiply({{tile, tile.transposed(), sum, true}});
    // Rounding grows with the length of a sum, so short sums are added up on the host.
    if (++pending == (std::is_same_v<T, float> ? 8 : 64)) flush();
  });
  flush();
  return squared_norm;
}

template double add_gram_by_products(Device<float>&, const Tensor<float>&, const Modes&, bool,
                                     HostMatrix&);
template double add_gram_by_products(Device<double>&, const Tensor<double>&, const Modes&, bool,
                                     HostMatrix&);
template HostMatrix gram_by_blocks(Device<float>&, const Tensor<float>&);
template HostMatrix gram_by_blocks(Device<double>&, const Tensor<double>&);

}  // namespace pintuck::detail
