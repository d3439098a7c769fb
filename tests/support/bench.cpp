#include "support/bench.hpp"

#include "pintuck/htucker/decompose.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::test {
namespace {

double check_report(const Report& report, double error) {
  if (report.error_is_bound) {
    EXPECT_LE(error, report.relative_error);
  } else {
    EXPECT_NEAR(report.relative_error, error, 0.01 * error);
  }
  return error;
}

/// The basis of a node as a matrix, with its rows counted through its modes.
template <class T>
Array node_basis(const Bench<T>& bench, const detail::HTuckerData<T>& t, int node) {
  const Tree::Node& here = t.tree.node(node);
  Array own = bench.get(t.nodes[node]);
  if (here.is_leaf()) return own;
  Array basis =
      ttm(ttm(own, 0, node_basis(bench, t, here.left)), 1, node_basis(bench, t, here.right));
  basis.shape = {basis.shape[0] * basis.shape[1], basis.shape[2]};
  return basis;
}

}  // namespace

template <class T>
Tensor<T> Bench<T>::put(const Array& x, const Modes& layout, Index margin) const {
  Extents outer = x.shape;
  for (int k = 0; k < std::min(detail::count(outer), 4); ++k) outer[k] += 2 * margin;
  detail::Box inside = detail::Box::whole(x.shape);
  for (int k = 0; k < detail::count(outer); ++k) inside.offsets[k] = (outer[k] - x.shape[k]) / 2;
  const Tensor<T> whole = device_->allocate("test", outer, layout);
  std::vector<T> values(whole.size(), std::numeric_limits<T>::quiet_NaN());
  auto next = x.values.begin();
  for_each_index(x.shape, [&](const Extents& index) {
    Index at = 0;
    for (std::size_t k = 0; k < index.size(); ++k)
      at += (index[k] + inside.offsets[k]) * whole.strides[k];
    values[at] = static_cast<T>(*next++);
  });
  device_->upload(values.data(), whole);
  return whole.block(inside);
}

template <class T>
Array Bench<T>::get(const Tensor<T>& x) const {
  Index span = 1;
  for (int k = 0; k < x.order(); ++k) span += (x.extents[k] - 1) * x.strides[k];
  std::vector<T> values(span);
  device_->download(x.reshaped({span}), values.data());
  return {x.extents, [&](const Extents& index) {
            Index at = 0;
            for (std::size_t k = 0; k < index.size(); ++k) at += index[k] * x.strides[k];
            return values[at];
          }};
}

template <class T>
Array Bench<T>::rounded(Array x) {
  for (double& value : x.values) value = static_cast<T>(value);
  return x;
}

template <class T>
detail::TuckerData<T> Bench<T>::tucker(const Array& x, const Target& target, const Options& options,
                                       const Modes& layout) const {
  detail::MemorySource<T> source(*device_, put(x, layout, layout.empty() ? 0 : layout[0] % 2));
  return detail::decompose_tucker(source, target, options);
}

template <class T>
detail::HTuckerData<T> Bench<T>::htucker(const Array& x, const Target& target,
                                         const Options& options, const Tree& tree,
                                         const Modes& layout) const {
  detail::MemorySource<T> source(*device_, put(x, layout, layout.empty() ? 0 : layout[0] % 2));
  return detail::decompose_htucker(source, target, tree, options);
}

template <class T>
Array Bench<T>::expanded(const detail::TuckerData<T>& t) const {
  Array x = get(t.core);
  for (int k = 0; k < t.core.order(); ++k) {
    if (!t.factors[k].absent()) x = ttm(x, k, get(t.factors[k]));
  }
  return x;
}

template <class T>
Array Bench<T>::expanded(const detail::HTuckerData<T>& t) const {
  const Modes& modes = t.tree.node(0).modes;
  const Array in_tree_order = node_basis(*this, t, 0);
  const Extents strides = detail::dense_strides(t.shape, modes);
  return {t.shape, [&](const Extents& index) {
            return in_tree_order
                .values[std::inner_product(index.begin(), index.end(), strides.begin(), Index{0})];
          }};
}

template <class T>
double Bench<T>::checked_error(const Array& x, const detail::TuckerData<T>& t) const {
  for (const Tensor<T>& factor : t.factors) {
    if (factor.absent()) continue;
    EXPECT_LE(distance_from_orthonormal(get(factor)),
              100 * epsilon * static_cast<double>(factor.columns()));
  }
  return check_report(t.report, distance(rounded(x), expanded(t)));
}

template <class T>
double Bench<T>::checked_error(const Array& x, const detail::HTuckerData<T>& t) const {
  for (int node = 1; node < t.tree.size(); ++node) {
    EXPECT_LE(distance_from_orthonormal(get(t.nodes[node])),
              100 * epsilon * static_cast<double>(t.rank(node)));
  }
  return check_report(t.report, distance(rounded(x), expanded(t)));
}

bool small_tests() { return std::getenv("PINTUCK_SMALL_TESTS") != nullptr; }

int trials(int all) { return small_tests() ? std::max(std::min(all, 3), all / 6) : all; }

detail::Tuning tuning_for(int trial) {
  detail::Tuning tuning;
  tuning.team_kernels = trial % 3 == 2;
  tuning.team_size = tuning.team_kernels ? 1 << (trial / 3 % 3) : 0;
  if (trial % 4 > 0) {
    tuning.tile_bytes = Index{128} << (2 * (trial % 4));
    tuning.slab_bytes = 8 * tuning.tile_bytes;
  }
  return tuning;
}

template class Bench<float>;
template class Bench<double>;

}  // namespace pintuck::test
