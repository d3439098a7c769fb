#pragma once

// What the algebra's files share.

#include "pintuck/accuracy/operations.hpp"
#include "pintuck/algebra/algebra.hpp"
#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/tucker/arithmetic.hpp"

#define PINTUCK_FOR_EACH_FORMAT(INSTANTIATE) \
  INSTANTIATE(TuckerData, float)             \
  INSTANTIATE(HTuckerData, float) INSTANTIATE(TuckerData, double) INSTANTIATE(HTuckerData, double)

namespace pintuck::detail {

/// The matrix that spans a mode; absent if the core does.
template <class T>
const Tensor<T>& basis_of(const TuckerData<T>& t, int mode) {
  return t.factors[mode];
}
template <class T>
const Tensor<T>& basis_of(const HTuckerData<T>& t, int mode) {
  return t.nodes[t.tree.leaf(mode)];
}

template <class T>
int spectra_of(const TuckerData<T>& t) {
  return count(t.shape);
}
template <class T>
int spectra_of(const HTuckerData<T>& t) {
  return t.tree.size() - 1;
}

/// How far making every array orthonormal can move t, relative to its norm.
template <class T, template <class> class Data>
double rounding_of(const Data<T>& t) {
  const Extents ranks = t.ranks();
  Extents lengths = t.shape;
  if constexpr (std::is_same_v<Data<T>, HTuckerData<T>>) lengths = t.contraction_lengths();
  lengths.insert(lengths.end(), ranks.begin(), ranks.end());
  return rounding_distance<T>(lengths) *
         std::sqrt(static_cast<double>(*std::max_element(ranks.begin(), ranks.end())));
}

/// x, seen with one more mode, along which it does not change.
template <class T>
Tensor<T> repeated(Tensor<T> x, int mode, Index times) {
  x.extents.insert(x.extents.begin() + mode, times);
  x.strides.insert(x.strides.begin() + mode, 0);
  return x;
}

/// Column i + j a.columns() is column i of a times column j of b.
template <class T>
Tensor<T> products_of_columns(Device<T>& device, const Tensor<T>& a, const Tensor<T>& b) {
  Tensor<T> all = device.allocate("pintuck::basis", {a.rows(), a.columns() * b.columns()});
  const Tensor<T> split = all.reshaped({a.rows(), a.columns(), b.columns()});
  device.copy(repeated(a, 2, b.columns()), split);
  device.combine(Combine::multiply, 1, repeated(b, 1, a.columns()), split);
  return all;
}

/// These slices along a mode, which may repeat.
template <class T>
Tensor<T> taken(Device<T>& device, const Tensor<T>& x, int mode, const Extents& indices) {
  Extents extents = x.extents;
  extents[mode] = static_cast<Index>(indices.size());
  Tensor<T> all = device.allocate("pintuck::taken", extents, x.layout());
  FiberCopy<T> copy{x.slice(mode, 0, 1), all.slice(mode, 0, 1), {}, {}};
  for (Index i = 0; i < extents[mode]; ++i) {
    copy.from_starts.push_back(indices[i] * x.strides[mode]);
    copy.to_starts.push_back(i * all.strides[mode]);
  }
  device.copy_fibers(copy);
  return all;
}

template <class Data>
Extents joined_shape(const std::vector<Data>& parts, int mode) {
  Extents shape = parts[0].shape;
  check_modes({mode}, count(shape), "the concatenation");
  const Modes others = complement({mode}, count(shape));
  shape[mode] = 0;
  for (const Data& part : parts) {
    if (part.shape.size() != shape.size() || select(part.shape, others) != select(shape, others))
      reject("the shapes ", shape_text(parts[0].shape), " and ", shape_text(part.shape),
             " may differ only in mode ", mode);
    shape[mode] += part.shape[mode];
  }
  return shape;
}

/// Leaves a mode in the coordinates of its orthonormal basis, which keeps all sums of squares.
template <class T>
void leave_in_its_basis(Device<T>& /*device*/, TuckerData<T>& t, int mode) {
  t.factors[mode] = {};
  t.shape[mode] = t.ranks()[mode];
}
template <class T>
void leave_in_its_basis(Device<T>& device, HTuckerData<T>& t, int mode) {
  Tensor<T>& leaf = t.nodes[t.tree.leaf(mode)];
  leaf = identity_matrix(device, t.shape[mode] = leaf.columns(), leaf.columns());
}

inline void check_indices(const Extents& indices, int mode, Index length) {
  for (const Index i : indices) {
    if (i < 0 || i >= length)
      reject("the index ", i, " lies outside mode ", mode, ", of length ", length);
  }
}

/// A ranks' target that cuts nothing.
inline Target all_ranks() { return Ranks(std::numeric_limits<int>::max()); }

}  // namespace pintuck::detail
