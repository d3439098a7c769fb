#pragma once

// The kernels that the decompositions are made of, on Views. docs/guides/kernels.md describes them.

#include "pintuck/api/kernel_calls.hpp"
#include "pintuck/api/tensor_ref.hpp"

namespace pintuck {
namespace detail {

template <class Exec, class X>
auto writable_tensor_of(const X& x) {
  static_assert(!std::is_const_v<typename X::value_type>, "pintuck: the output must be writable");
  return tensor_of<Exec>(x);
}

template <class Exec, class X>
auto tensors_of(const std::vector<X>& views) {
  std::vector<Tensor<CheckedScalar<Exec, X>>> tensors;
  tensors.reserve(views.size());
  for (const X& x : views) tensors.push_back(tensor_of<Exec>(x));
  return tensors;
}

template <class Exec, class X>
KernelCalls<CheckedScalar<Exec, X>> kernel_calls(const Exec& exec, const X& /*x*/) {
  return {make_device<CheckedScalar<Exec, X>>(exec)};
}

/// A dense View of the same length and memory space, with room on the host to fill or read it.
template <class Exec, class Columns>
auto index_buffers(const Exec& exec, const Columns& columns) {
  static_assert(view_rank<Columns> == 1 && std::is_same_v<ScalarOf<Columns>, Index>,
                "pintuck: column numbers must be a View of pintuck::Index with one dimension");
  using Dense = Kokkos::View<Index*, typename Columns::memory_space>;
  const Dense dense(uninitialized_on(exec, "pintuck::columns"), columns.size());
  return std::pair(dense, Kokkos::create_mirror_view(dense));
}

}  // namespace detail

namespace kernels {

/// Fills `columns` with distinct, sorted, uniform draws below `population`.
template <class Exec, class Columns>
void sample_indices(const Exec& exec, Index population, const Columns& columns,
                    std::uint64_t seed = 0, std::uint32_t stream = 0) {
  const Extents drawn = detail::draw_columns(population, columns.size(), seed, stream);
  const auto [dense, on_host] = detail::index_buffers(exec, columns);
  std::copy(drawn.begin(), drawn.end(), on_host.data());
  Kokkos::deep_copy(exec, dense, on_host);
  Kokkos::deep_copy(exec, columns, dense);
  detail::fence(exec);
}

/// These columns of the unfolding whose rows count through `modes`.
template <class Exec, class X, class Columns, class Fibers>
void gather_fibers(const Exec& exec, const X& x, const Modes& modes, const Columns& columns,
                   const Fibers& fibers) {
  const auto [dense, on_host] = detail::index_buffers(exec, columns);
  Kokkos::deep_copy(exec, dense, columns);
  Kokkos::deep_copy(exec, on_host, dense);
  detail::fence(exec);
  detail::kernel_calls(exec, x).gather(detail::tensor_of<Exec>(x), modes,
                                       Extents(on_host.data(), on_host.data() + on_host.size()),
                                       detail::writable_tensor_of<Exec>(fibers));
}

template <class Exec, class X, class Columns, class Fibers>
void gather_fibers(const Exec& exec, const X& x, int mode, const Columns& columns,
                   const Fibers& fibers) {
  gather_fibers(exec, x, Modes{mode}, columns, fibers);
}

/// y = x times `matrix` along `mode`.
template <class Exec, class X, class Matrix, class Y>
void ttm(const Exec& exec, const X& x, int mode, const Matrix& matrix, const Y& y,
         Op op = Op::plain) {
  detail::kernel_calls(exec, x).ttm(detail::tensor_of<Exec>(x), mode,
                                    detail::tensor_of<Exec>(matrix),
                                    detail::writable_tensor_of<Exec>(y), op);
}

/// y = x times matrices[k] along each mode k; an empty one skips its mode. Returns the squared norm
/// of x, from the same read.
template <class Exec, class X, class Matrix, class Y>
double multi_ttm(const Exec& exec, const X& x, const std::vector<Matrix>& matrices, const Y& y,
                 Op op = Op::plain) {
  return detail::kernel_calls(exec, x).multi_ttm(detail::tensor_of<Exec>(x),
                                                 detail::tensors_of<Exec>(matrices),
                                                 detail::writable_tensor_of<Exec>(y), op, true);
}

/// The unfolding along `mode` times its transpose.
template <class Exec, class X, class Matrix>
void gram(const Exec& exec, const X& x, int mode, const Matrix& result) {
  detail::kernel_calls(exec, x).gram(detail::tensor_of<Exec>(x), mode,
                                     detail::writable_tensor_of<Exec>(result));
}

/// Fills each basis with estimates of its sample's leading left singular vectors, and returns those
/// of the singular values.
template <class Exec, class Sample, class Basis>
std::vector<std::vector<double>> find_ranges(const Exec& exec, const std::vector<Sample>& samples,
                                             const std::vector<Basis>& bases,
                                             const RangeOptions& options = {}) {
  static_assert(!std::is_const_v<typename Basis::value_type>,
                "pintuck: the output must be writable");
  using T = detail::CheckedScalar<Exec, Sample>;
  return detail::KernelCalls<T>{detail::make_device<T>(exec)}.find_ranges(
      detail::tensors_of<Exec>(samples), detail::tensors_of<Exec>(bases), options);
}

/// Compares x with the core times factors[k] along each mode k, which is never stored whole.
template <class Exec, class X, class Core, class Matrix>
Residual residual(const Exec& exec, const X& x, const Core& core,
                  const std::vector<Matrix>& factors) {
  return detail::kernel_calls(exec, x).residual(
      detail::tensor_of<Exec>(x), detail::tensor_of<Exec>(core), detail::tensors_of<Exec>(factors));
}

}  // namespace kernels
}  // namespace pintuck
