#include "pintuck/linalg/column_folder.hpp"

#include <algorithm>
#include <type_traits>

#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

template <class T>
ColumnFolder<T>::ColumnFolder(Device<T>& device, Index rows, bool by_qr)
    : device_(device), rows_(rows), by_qr_(by_qr), total_(rows, rows) {
  const DeviceTraits& traits = device.traits();
  // Beyond this size BLAS threads well by itself, and a copy for each worker would be large.
  constexpr Index most_rows_to_split = 1024;
  const bool split = rows <= most_rows_to_split && (by_qr || !traits.team_kernels);
  parts_ = split ? std::min(traits.workers, traits.team_kernels ? 16 : 256) : 1;
  const Index in_cache = traits.slab_bytes / (4 * Index{sizeof(T)} * parts_ * rows);
  tile_columns_ = std::max(by_qr ? 2 * rows : std::min<Index>(rows, 1024), in_cache);
}

template <class T>
void ColumnFolder<T>::add(const Tensor<T>& x, const Modes& modes) {
  const Modes layout = x.layout();
  Modes others;
  std::copy_if(layout.begin(), layout.end(), std::back_inserter(others),
               [&](int k) { return !contains(modes, k); });
  if (partial_.absent()) {
    tile_columns_ = std::min(tile_columns_, std::max(rows_, ceil_div(x.size() / rows_, parts_)));
    partial_ =
        device_.zeros("pintuck::folded", {by_qr_ ? rows_ + tile_columns_ : rows_, rows_, parts_});
  }
  const Extents tile = tile_extents(x.extents, layout, rows_ * tile_columns_ * parts_, modes);
  for_each_tile(Box::whole(x.extents), tile, layout,
                [&](const Box& box) { add_tile(x.block(box), modes, others); });
}

template <class T>
void ColumnFolder<T>::add_tile(const Tensor<T>& tile, const Modes& modes, const Modes& others) {
  std::optional<Tensor<T>> matrix = tile.as_matrix(modes, others);
  if (!matrix) {
    // Few rows are packed first, whatever that costs, since their kernel is much faster that way.
    const bool rows_first = contains(modes, tile.layout().front()) || (!by_qr_ && rows_ <= 16);
    const Tensor<T> packed =
        device_.reuse(packed_, "pintuck::packed_tile", tile.extents,
                      rows_first ? concatenate(modes, others) : concatenate(others, modes));
    device_.copy(tile, packed);
    matrix = packed.as_matrix(modes, others);
  }
  if (by_qr_) {
    std::vector<Tensor<T>> stacks;
    for (Index part = 0; part < parts_; ++part) {
      const Index first = matrix->columns() * part / parts_;
      const Index columns = matrix->columns() * (part + 1) / parts_ - first;
      if (columns == 0) continue;
      const Tensor<T> stack =
          partial_.slice(2, part, 1).permuted({0, 1}).slice(0, 0, rows_ + columns);
      device_.copy(matrix->slice(1, first, columns).transposed(), stack.slice(0, rows_, columns));
      stacks.push_back(stack);
    }
    device_.triangularize(stacks);
  } else {
    device_.add_gram(*matrix, partial_);
  }
  // Rounding grows with the length of a sum, so short sums are folded into the total on the host.
  if (++pending_ == (std::is_same_v<T, float> ? 8 : 64)) flush();
}

template <class T>
void ColumnFolder<T>::flush() {
  if (pending_ == 0) return;
  pending_ = 0;
  for (Index part = 0; part < parts_; ++part) {
    const Tensor<T> square = partial_.slice(2, part, 1).slice(0, 0, rows_);
    const HostMatrix sum = device_.to_host(square);
    device_.fill(square, 0);
    if (by_qr_) {
      total_ = merge_factors(total_, sum);
    } else {
      std::transform(sum.values.begin(), sum.values.end(), total_.values.begin(),
                     total_.values.begin(), std::plus<>());
    }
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

template class ColumnFolder<float>;
template class ColumnFolder<double>;

}  // namespace pintuck::detail
