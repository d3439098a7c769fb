#include "pintuck/api/kernel_calls.hpp"

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/accuracy/residual.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/range_finder.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {
namespace {

void require_shape(const char* what, const Extents& got, const Extents& wanted) {
  if (got != wanted)
    reject(what, " must have the shape ", shape_text(wanted), ", not ", shape_text(got));
}

void require_entries(const char* what, const Extents& shape) {
  if (product(shape) == 0 || count(shape) > max_order) {
    reject(what, " needs entries and at most ", max_order, " modes, and has the shape ",
           shape_text(shape));
  }
}

/// Makes the empty matrices absent, and returns the shape that x gets from the others.
template <class T>
Extents shape_after(Extents shape, std::vector<Tensor<T>>& matrices, kernels::Op op) {
  require_entries("the tensor", shape);
  if (matrices.size() != shape.size())
    reject("got ", matrices.size(), " matrices for a tensor of order ", shape.size());
  for (int k = 0; k < count(shape); ++k) {
    Tensor<T>& matrix = matrices[k];
    if (matrix.absent() || matrix.size() == 0) {
      matrix = {};
      continue;
    }
    const int along = op == kernels::Op::plain ? 1 : 0;
    if (matrix.order() != 2 || matrix.extents[along] != shape[k]) {
      reject("the matrix for mode ", k, " needs ", shape[k], along == 1 ? " columns" : " rows",
             ", and has the shape ", shape_text(matrix.extents));
    }
    if (along == 0) matrix = matrix.transposed();
    shape[k] = matrix.rows();
  }
  return shape;
}

}  // namespace

Extents draw_columns(Index population, Index size, std::uint64_t seed, std::uint32_t stream) {
  return sample_without_replacement({seed, stream, fiber_choice}, population, size);
}

template <class T>
void KernelCalls<T>::gather(const Tensor<T>& x, const Modes& modes, const Extents& columns,
                            const Tensor<T>& fibers) const {
  require_entries("the tensor", x.extents);
  if (modes.empty()) reject("gather_fibers() needs a mode");
  check_modes(modes, x.order(), "gather_fibers()");
  const Extents lengths = select(x.extents, modes);
  require_shape("the fibers", fibers.extents, {product(lengths), count(columns)});
  const Index all = x.size() / fibers.rows();
  for (const Index column : columns) {
    if (column < 0 || column >= all)
      reject("an unfolding of ", all, " columns has no column ", column);
  }
  Crossing found = crossing({modes, columns}, x.extents, Box::whole(x.extents), x.strides);
  if (found.places.empty()) return;
  for (Index& place : found.places) place *= fibers.strides[1];
  device->copy_fibers({x.permuted(modes),
                       fibers.split_rows(lengths).permuted(all_modes(count(modes))),
                       std::move(found.offsets), std::move(found.places)});
  device->fence();
}

template <class T>
void KernelCalls<T>::ttm(const Tensor<T>& x, int mode, const Tensor<T>& matrix, const Tensor<T>& y,
                         kernels::Op op) const {
  check_modes({mode}, x.order(), "ttm()");
  require_entries("the matrix", matrix.extents);
  Tensors matrices(x.order());
  matrices[mode] = matrix;
  multi_ttm(x, matrices, y, op, false);
}

template <class T>
double KernelCalls<T>::multi_ttm(const Tensor<T>& x, const Tensors& matrices, const Tensor<T>& y,
                                 kernels::Op op, bool want_norm) const {
  Tensors checked = matrices;
  require_shape("the result", y.extents, shape_after(x.extents, checked, op));
  if (x.data == y.data) reject("a TTM cannot write over its input");
  const ArenaScope<T> arena(*device, x.size());
  const double squared_norm = detail::multi_ttm(*device, x, checked, y, {false, want_norm});
  device->fence();
  return squared_norm;
}

template <class T>
void KernelCalls<T>::gram(const Tensor<T>& x, int mode, const Tensor<T>& result) const {
  require_entries("the tensor", x.extents);
  check_modes({mode}, x.order(), "gram()");
  const Index n = x.extents[mode];
  require_shape("the Gram matrix", result.extents, {n, n});
  const ArenaScope<T> arena(*device, x.size());
  HostMatrix sums(n, n);
  device->add_gram(x, {mode}, false, sums);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < j; ++i) sums(j, i) = sums(i, j);
  }
  const Tensor<T> symmetric = device->to_device("pintuck::gram", sums);
  device->copy(symmetric, result);
  device->fence();
}

template <class T>
std::vector<std::vector<double>> KernelCalls<T>::find_ranges(
    const Tensors& samples, const Tensors& bases, const kernels::RangeOptions& options) const {
  if (samples.size() != bases.size())
    reject("got ", samples.size(), " samples and ", bases.size(), " bases");
  if (options.oversample < 0 || options.power < 0)
    reject("oversample and power cannot be negative, got ", options.oversample, " and ",
           options.power);
  const ArenaScope<T> arena(*device, samples.empty() ? 0 : samples[0].size());
  std::vector<RangeTask<T>> tasks;
  std::vector<double> scales;
  for (int i = 0; i < count(samples); ++i) {
    const Extents& sample = samples[i].extents;
    const Extents& basis = bases[i].extents;
    if (count(sample) != 2 || count(basis) != 2 || basis[0] != sample[0] || basis[1] < 1 ||
        basis[1] > std::min(sample[0], sample[1])) {
      reject("a sample of shape ", shape_text(sample), " has no basis of shape ",
             shape_text(basis));
    }
    const Normalized<T> safe = normalized(*device, samples[i]);
    scales.push_back(safe.scale);
    tasks.push_back(
        {safe.tensor.dense({0, 1}) ? safe.tensor : device->clone("pintuck::sample", safe.tensor),
         {basis[1], {}},
         {options.seed, static_cast<std::uint32_t>(i), range_sketch}});
  }
  RangeSettings settings{options.oversample, options.power};
  settings.gives_square_bases = true;
  const std::vector<Basis<T>> found = detail::find_ranges(*device, tasks, settings);
  std::vector<std::vector<double>> values;
  for (int i = 0; i < count(found); ++i) {
    device->copy(found[i].vectors, bases[i]);
    values.push_back(found[i].spectrum.singular_values());
    values.back().resize(bases[i].columns());
    for (double& value : values.back()) value /= scales[i];
  }
  device->fence();
  return values;
}

template <class T>
kernels::Residual KernelCalls<T>::residual(const Tensor<T>& x, const Tensor<T>& core,
                                           const Tensors& factors) const {
  TuckerData<T> t;
  t.core = core;
  t.factors = factors;
  t.shape = shape_after(core.extents, t.factors, kernels::Op::plain);
  require_shape("the tensor", x.extents, t.shape);
  const ArenaScope<T> arena(*device, x.size());
  MemorySource<T> source(*device, x);
  ResidualPass<T> pass{
      [&](const Extents& offsets, const Tensor<T>& out) { t.expand(*device, offsets, out); },
      t.stored_numbers()};
  Comparison sums = pass.run(source).plain;
  const double total = sums.squared_norm + sums.squared_distance;
  if (!(total >= smallest_safe_square<double> && total <= largest_safe_square<double>)) {
    pass.scale =
        scale_for<double>(std::max(largest_magnitude(source, NanIs::a_hole), sums.max_distance));
    sums = pass.run(source).plain;
  }
  if (sums.nan_only_in_y > 0)
    fail("the core times the factors is NaN in ", sums.nan_only_in_y, " entries");
  return {std::sqrt(sums.squared_norm) / pass.scale, std::sqrt(sums.squared_distance) / pass.scale,
          sums.max_distance};
}

template struct KernelCalls<float>;
template struct KernelCalls<double>;

}  // namespace pintuck::detail
