#include "pintuck/linalg/column_folder.hpp"

#include <algorithm>
#include <type_traits>

#include "pintuck/linalg/cholesky_qr.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

template <class T>
void for_each_matrix(Device<T>& device, const Tensor<T>& x, const Modes& modes, Index columns,
                     Tensor<T>& packed, const std::function<void(const Tensor<T>&)>& visit) {
  const Modes layout = x.layout();
  Modes others;
  std::copy_if(layout.begin(), layout.end(), std::back_inserter(others),
               [&](int k) { return !contains(modes, k); });
  const Index entries = product(select(x.extents, modes)) * columns;
  const Extents extents = tile_extents(x.extents, layout, entries, modes);
  for_each_tile(Box::whole(x.extents), extents, layout, [&](const Box& box) {
    const Tensor<T> tile = x.block(box);
    if (const auto matrix = tile.as_matrix(modes, others)) return visit(*matrix);
    const bool rows_first = contains(modes, tile.layout().front());
    const Tensor<T> copy =
        device.reuse(packed, "pintuck::packed_tile", tile.extents,
                     rows_first ? concatenate(modes, others) : concatenate(others, modes));
    device.copy(tile, copy);
    visit(*copy.as_matrix(modes, others));
  });
}

template <class T>
ColumnFolder<T>::ColumnFolder(Device<T>& device, Index rows)
    : device_(device), rows_(rows), total_(rows, rows) {
  const DeviceTraits& traits = device.traits();
  // Beyond this size LAPACK threads well by itself, and a copy for each worker would be large.
  constexpr Index most_rows_to_split = 1024;
  parts_ = rows <= most_rows_to_split ? std::min(traits.workers, 256) : 1;
  tile_columns_ = std::max(2 * rows, traits.slab_bytes / (4 * Index{sizeof(T)} * parts_ * rows));
}

template <class T>
void ColumnFolder<T>::add(const Tensor<T>& x, const Modes& modes) {
  if (device_.traits().team_kernels) {
    if (x.size() > 0) total_ = merge_factors(total_, factor_by_two_grams(device_, x, modes));
    return;
  }
  if (partial_.absent()) {
    tile_columns_ = std::min(tile_columns_, std::max(rows_, ceil_div(x.size() / rows_, parts_)));
    partial_ = device_.zeros("pintuck::folded", {rows_ + tile_columns_, rows_, parts_});
  }
  for_each_matrix<T>(device_, x, modes, tile_columns_ * parts_, packed_,
                     [&](const Tensor<T>& matrix) { add_tile(matrix); });
}

template <class T>
void ColumnFolder<T>::add_tile(const Tensor<T>& matrix) {
  std::vector<Tensor<T>> stacks;
  for (Index part = 0; part < parts_; ++part) {
    const Index first = matrix.columns() * part / parts_;
    const Index columns = matrix.columns() * (part + 1) / parts_ - first;
    if (columns == 0) continue;
    const Tensor<T> stack =
        partial_.slice(2, part, 1).permuted({0, 1}).slice(0, 0, rows_ + columns);
    device_.copy(matrix.slice(1, first, columns).transposed(), stack.slice(0, rows_, columns));
    stacks.push_back(stack);
  }
  device_.triangularize(stacks);
  // Rounding grows with the length of a sum, so short sums are folded into the total on the host.
  if (++pending_ == (std::is_same_v<T, float> ? 8 : 64)) flush();
}

template <class T>
void ColumnFolder<T>::flush() {
  if (pending_ == 0) return;
  pending_ = 0;
  for (Index part = 0; part < parts_; ++part) {
    const Tensor<T> square = partial_.slice(2, part, 1).slice(0, 0, rows_);
    total_ = merge_factors(total_, device_.to_host(square));
    device_.fill(square, 0);
  }
}

template <class T>
HostMatrix ColumnFolder<T>::finish() {
  flush();
  return std::move(total_);
}

HostMatrix merge_factors(const HostMatrix& a, const HostMatrix& b) {
  const Index n = a.columns;
  HostMatrix stack(2 * n, n);
  for (Index j = 0; j < n; ++j) {
    std::copy_n(&a.values[j * n], n, &stack(0, j));
    std::copy_n(&b.values[j * n], n, &stack(n, j));
  }
  lapack::replace_by_r(2 * n, n, stack.values.data(), 2 * n);
  HostMatrix merged(n, n);
  for (Index j = 0; j < n; ++j) std::copy_n(&stack(0, j), n, &merged(0, j));
  return merged;
}

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template class ColumnFolder<T>;                                                              \
  template void for_each_matrix(Device<T>&, const Tensor<T>&, const Modes&, Index, Tensor<T>&, \
                                const std::function<void(const Tensor<T>&)>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
