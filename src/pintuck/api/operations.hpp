#pragma once

// Each function takes a Tucker or an HTucker, and returns when its work is done.

#include "pintuck/api/result.hpp"
#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck {

/// Writes the block of out's shape that starts at `offsets`, at the cost of that block.
template <class Exec, class Format, class X>
void reconstruct(const Exec& exec, const Format& t, const X& out, const Extents& offsets) {
  static_assert(std::is_same_v<typename X::value_type, typename Format::value_type>,
                "pintuck: the output must be writable and of the decomposition's value type");
  const auto device = detail::device_for(exec, t);
  const auto block = detail::tensor_of<Exec>(out);
  const detail::ArenaScope arena(*device, block.size());
  detail::unweighted(*device, detail::data_of(t)).expand(*device, offsets, block);
  device->fence();
}

/// Writes the whole tensor.
template <class Exec, class Format, class X>
void reconstruct(const Exec& exec, const Format& t, const X& out) {
  if (detail::entries_in(t.shape()) > 0x1p60)
    detail::reject("a tensor of shape ", detail::shape_text(t.shape()),
                   " is too large to reconstruct; ask for a block or for entries");
  detail::check_same_shape(t.shape(), detail::tensor_of<Exec>(out).extents);
  reconstruct(exec, t, out, Extents(t.shape().size(), 0));
}

template <class Exec, class Format>
typename Format::value_type entry(const Exec& exec, const Format& t, const Extents& index) {
  const auto device = detail::device_for(exec, t);
  const auto one = device->allocate("pintuck::entry", Extents(t.shape().size(), 1));
  detail::unweighted(*device, detail::data_of(t)).expand(*device, index, one);
  return static_cast<typename Format::value_type>(device->to_host(one)(0, 0));
}

/// Writes one entry for each row of `indices`, a View of integers with a column for each mode.
template <class Exec, class Format, class Indices, class X>
void entries(const Exec& exec, const Format& t, const Indices& indices, const X& out) {
  static_assert(detail::view_rank<Indices> == 2 && std::is_integral_v<typename Indices::value_type>,
                "pintuck: the indices must be a View of integers, points by order");
  static_assert(std::is_same_v<typename X::value_type, typename Format::value_type>,
                "pintuck: the output must be writable and of the decomposition's value type");
  const auto device = detail::device_for(exec, t);
  device->fence();
  const auto on_host = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), indices);
  std::vector<Extents> points(indices.extent(1), Extents(indices.extent(0)));
  for (std::size_t i = 0; i < indices.extent(0); ++i) {
    for (std::size_t k = 0; k < points.size(); ++k)
      points[k][i] = static_cast<Index>(on_host(i, k));
  }
  detail::write_entries(*device, detail::unweighted(*device, detail::data_of(t)), points,
                        detail::tensor_of<Exec>(out));
  device->fence();
}

/// The Frobenius norm, of the valid entries and in the weights. So is the inner product.
template <class Exec, class Format>
double norm(const Exec& exec, const Format& t) {
  return detail::in_domain::norm(*detail::device_for(exec, t), detail::data_of(t));
}

template <class Exec, class Format>
double inner(const Exec& exec, const Format& a, const Format& b) {
  return detail::in_domain::inner(*detail::device_for(exec, a), detail::data_of(a),
                                  detail::data_of(b));
}

/// t times an m x shape()[mode] matrix along `mode`. That mode loses its weights, and an entry is
/// missing if one that goes into it is.
template <class Exec, class Format, class X>
Format ttm(const Exec& exec, const Format& t, int mode, const X& matrix) {
  const auto device = detail::device_for(exec, t);
  auto result = detail::Access::make<Format>(detail::in_domain::times_matrix(
      *device, detail::data_of(t), mode, detail::tensor_of<Exec>(matrix)));
  device->fence();
  return result;
}

/// Lower ranks, or a looser tolerance. The tolerance counts from the original data.
template <class Exec, class Format>
Format truncate(const Exec& exec, const Format& t, const Target& target) {
  return detail::Access::make<Format>(
      detail::truncated(*detail::device_for(exec, t), detail::data_of(t), target));
}

/// Makes every node orthonormal to rounding. Results already are; this undoes the drift of a long
/// chain of operations.
template <class Exec, class T, class Memory>
HTucker<T, Memory> orthogonalize(const Exec& exec, const HTucker<T, Memory>& t) {
  const auto device = detail::device_for(exec, t);
  auto result =
      detail::Access::make<HTucker<T, Memory>>(detail::orthogonalized(*device, detail::data_of(t)));
  device->fence();
  return result;
}

/// The tolerance counts from the original data.
template <class Exec, class T, class Memory>
HTucker<T, Memory> to_htucker(const Exec& exec, const Tucker<T, Memory>& t, const Target& target,
                              const Tree& tree = {}) {
  return detail::Access::make<HTucker<T, Memory>>(
      detail::from_tucker(*detail::device_for(exec, t), detail::data_of(t), target, tree));
}

}  // namespace pintuck
