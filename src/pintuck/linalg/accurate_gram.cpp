#include "pintuck/linalg/accurate_gram.hpp"

#include "pintuck/core/rounding.hpp"
#include "pintuck/core/staged.hpp"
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

HostMatrix widened_gram(Device<float>& device, const Tensor<float>& a) {
  const Index n = a.rows();
  const Index blocks = ceil_div(a.columns(), longest_run);
  const int jobs = static_cast<int>(
      device.traits().host_memory ? std::min<Index>(blocks, device.traits().workers) : 1);
  Staged<float> staged(device, a.dense({0, 1}) ? a : device.clone("pintuck::sample", a),
                       Staged<float>::needed);
  std::vector<HostMatrix> sums(jobs, HostMatrix(n, n));
  device.host_jobs("pintuck::widened_gram", jobs, [&](int job) {
    std::vector<double> block(n * longest_run);
    for (Index b = blocks * job / jobs; b < blocks * (job + 1) / jobs; ++b) {
      const Index columns = std::min(longest_run, a.columns() - b * longest_run);
      std::copy_n(staged.data() + b * longest_run * n, n * columns, block.data());
      lapack::add_gram(false, n, columns, block.data(), n, sums[job].values.data());
    }
  });
  for (int job = 1; job < jobs; ++job) {
    for (Index i = 0; i < n * n; ++i) sums[0].values[i] += sums[job].values[i];
  }
  return std::move(sums[0]);
}

template HostMatrix gram_by_blocks(Device<float>&, const Tensor<float>&);
template HostMatrix gram_by_blocks(Device<double>&, const Tensor<double>&);

}  // namespace pintuck::detail
