#pragma once

// What the algebra's files share.

#include "pintuck/accuracy/operations.hpp"
#include "pintuck/algebra/algebra.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/tucker/arithmetic.hpp"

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

/// A ranks' target that cuts nothing.
inline Target all_ranks() { return Ranks(std::numeric_limits<int>::max()); }

}  // namespace pintuck::detail
