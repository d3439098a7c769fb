#include "pintuck/linalg/gram.hpp"

#include "pintuck/core/rounding.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/linalg/column_folder.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {
namespace {

/// One product has too few tiles to fill a GPU, so runs of the columns are multiplied side by side.
void add_in_runs(Device<double>& device, const Tensor<double>& a, Tensor<double>& sum,
                 bool in_short_runs) {
  constexpr Index entries_of_all_runs = Index{1} << 21;
  constexpr Index most_runs = 128;
  const Index n = a.rows();
  const Index at_once = std::clamp<Index>(entries_of_all_runs / (n * n), 1, most_runs);
  const Index length = std::max(in_short_runs ? 0 : ceil_div(a.columns(), at_once),
                                ceil_div(a.columns(), ceil_div(a.columns(), longest_run)));
  bool adds = !sum.absent();
  if (!adds) sum = device.allocate("pintuck::gram", {n, n});
  if (length == a.columns()) return device.multiply({{a, a.transposed(), sum, adds}});
  const Tensor<double> parts = device.allocate(
      "pintuck::gram_parts", {n, n, std::min(at_once, ceil_div(a.columns(), length))});
  for (Index first = 0; first < a.columns(); first += at_once * length) {
    const Index columns = std::min(at_once * length, a.columns() - first);
    const Index whole = columns / length;
    const auto runs = [&](Index begin, Index batch, Index each) -> Product<double> {
      const Tensor<double> run = a.slice(1, first + begin * length, each);
      const Index step = length * a.strides[1];
      return {run,
              run.transposed(),
              parts.slice(2, begin, 1).permuted({0, 1}),
              false,
              batch,
              step,
              step,
              n * n};
    };
    if (whole > 0) device.multiply({runs(0, whole, length)});
    if (columns % length > 0) device.multiply({runs(whole, 1, columns % length)});
    device.add_up(parts.permuted({0, 1}), ceil_div(columns, length), n * n, sum,
                  std::exchange(adds, true));
  }
}

}  // namespace

template <class T>
HostMatrix gram_by_blocks(Device<T>& device, const Tensor<T>& a) {
  const Index n = a.columns();
  const Index blocks = ceil_div(a.rows(), longest_run);
  const int jobs = static_cast<int>(std::min<Index>(blocks, device.traits().workers));
  Staged<T> staged(device, a, Staged<T>::needed);
  std::vector<std::vector<long double>> totals(jobs, std::vector<long double>(n * n, 0));
  lapack::side_by_side(device.workers(), "pintuck::accurate_gram", jobs, [&](int job) {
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
void add_gram_on_device(Device<T>& device, const Tensor<T>& x, const Modes& modes,
                        Tensor<double>& sum, bool in_short_runs) {
  if (x.size() == 0) return;
  Device<double>& wide = device.in_double();
  const Index columns = gram_tile_columns(device.traits(), product(select(x.extents, modes)));
  Tensor<T> packed;
  for_each_matrix<T>(device, x, modes, columns, packed, [&](const Tensor<T>& tile) {
    const Tensor<double> a = converted(wide, "pintuck::widened", tile);
    add_in_runs(wide, a.as_matrix({0}, {1}).value(), sum, in_short_runs);
  });
}

template <class T>
double add_gram_by_products(Device<T>& device, const Tensor<T>& x, const Modes& modes,
                            HostMatrix& upper) {
  if (x.size() == 0) return 0;
  const PendingSums norm;
  device.add_squared_norm(x, norm);
  Tensor<double> sum;
  add_gram_on_device(device, x, modes, sum);
  const HostMatrix part = device.in_double().to_host(sum);
  for (std::size_t i = 0; i < part.values.size(); ++i) upper.values[i] += part.values[i];
  return norm[0].value();
}

template <class T>
HostMatrix accurate_gram_by_products(Device<T>& device, const Tensor<T>& a) {
  Tensor<double> sum;
  add_gram_on_device(device, a, {1}, sum, true);
  return device.in_double().to_host(sum);
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template HostMatrix gram_by_blocks(Device<T>&, const Tensor<T>&);                              \
  template void add_gram_on_device(Device<T>&, const Tensor<T>&, const Modes&, Tensor<double>&,  \
                                   bool);                                                        \
  template double add_gram_by_products(Device<T>&, const Tensor<T>&, const Modes&, HostMatrix&); \
  template HostMatrix accurate_gram_by_products(Device<T>&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
