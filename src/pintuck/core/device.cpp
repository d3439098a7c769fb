#include "pintuck/core/device.hpp"

#include <algorithm>
#include <type_traits>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {

template <class T>
Index Device<T>::held_bytes() {
  const auto freed = [](const Allocation& allocation) { return allocation.alive.expired(); };
  allocations_.erase(std::remove_if(allocations_.begin(), allocations_.end(), freed),
                     allocations_.end());
  Index entries = 0;
  for (const Allocation& allocation : allocations_)
    entries += allocation.shape.rows * allocation.shape.columns;
  return entries * Index{sizeof(T)};
}

template <class T>
auto Device<T>::kept_buffer(Index rows, Index columns) -> Allocation* {
  // A much larger one would be missed by the next request.
  constexpr Index most_oversize = 4;
  constexpr Index any_small_size = 4096;
  const Index size = rows * columns;
  const Index most = size > limit_ / Index{64 * sizeof(T)}
                         ? size + size / 4
                         : std::max(most_oversize * size, any_small_size);
  const auto size_of = [](const Allocation& a) { return a.shape.rows * a.shape.columns; };
  Allocation* best = nullptr;
  for (Allocation& old : allocations_) {
    const bool fits = pooled_ ? size_of(old) >= size && size_of(old) <= most
                              : old.shape.rows == rows && old.shape.columns == columns;
    if (fits && is_idle(old) && (best == nullptr || size_of(old) < size_of(*best))) best = &old;
  }
  return best;
}

template <class T>
void Device<T>::release_buffers() {
  for (Allocation& allocation : allocations_) {
    if (is_idle(allocation)) allocation.kept = {};
  }
}

template <class T>
Tensor<T> Device<T>::allocate(const char* label, const Extents& extents, const Modes& layout) {
  const Index size = product(extents);
  const Index rows = extents.empty() ? 1 : std::max<Index>(extents[0], 1);
  const Index columns = size / rows;
  const auto tensor = [&](const Buffer& buffer) {
    return Tensor<T>{buffer.data, extents, dense_strides(extents, layout), buffer.owner};
  };
  if (Allocation* old = kept_buffer(rows, columns)) {
    old->asked_for = true;
    return tensor(old->kept);
  }
  if (pooled_ && size > (limit_ / 2 - held_bytes()) / Index{sizeof(T)}) release_buffers();
  const Index held = held_bytes();
  if (size > (limit_ - held) / Index{sizeof(T)}) {
    constexpr double megabyte = 1 << 20;
    fail("the memory limit is too small: ", label, " (", shape_text(extents), ") needs ",
         static_cast<double>(size) * sizeof(T) / megabyte, " MB, and ",
         static_cast<double>(limit_ - held) / megabyte, " MB are left");
  }
  const Buffer buffer = new_buffer(label, rows, columns);
  allocations_.push_back(
      {buffer.owner, keep_ ? buffer : Buffer{}, {label, rows, columns}, true, false});
  peak_ = std::max(peak_, held + size * Index{sizeof(T)});
  return tensor(buffer);
}

template <class T>
std::vector<BufferShape> Device<T>::buffer_shapes() const {
  std::vector<BufferShape> shapes;
  shapes.reserve(allocations_.size());
  for (const Allocation& allocation : allocations_) shapes.push_back(allocation.shape);
  return shapes;
}

template <class T>
void Device<T>::reserve(const std::vector<BufferShape>& shapes) {
  for (const BufferShape& shape : shapes) {
    const Buffer buffer = new_buffer(shape.label, shape.rows, shape.columns);
    allocations_.push_back({buffer.owner, buffer, shape, false, true});
  }
}

template <class T>
void Device<T>::drop_idle_buffers() {
  for (Allocation& allocation : allocations_) {
    if (!allocation.asked_for && !allocation.reserved) allocation.kept = {};
    allocation.asked_for = false;
  }
}

template <class T>
Tensor<T> Device<T>::zeros(const char* label, const Extents& extents, const Modes& layout) {
  Tensor<T> x = allocate(label, extents, layout);
  fill(x, 0);
  return x;
}

template <class T>
Tensor<T> Device<T>::clone(const char* label, const Tensor<T>& x, const Modes& layout) {
  Tensor<T> twin = allocate(label, x.extents, layout);
  copy(x, twin);
  return twin;
}

template <class T>
Tensor<T> Device<T>::reuse(Tensor<T>& buffer, const char* label, const Extents& extents,
                           const Modes& layout) {
  if (buffer.absent() || buffer.size() < product(extents)) {
    buffer = {};
    buffer = allocate(label, {product(extents)});
  }
  return buffer.reshaped(extents, layout);
}

template <class T>
Tensor<T> Device<T>::to_device(const char* label, const HostMatrix& matrix) {
  Tensor<T> x = allocate(label, {matrix.rows, matrix.columns});
  if constexpr (std::is_same_v<T, double>) {
    upload(matrix.values.data(), x);
  } else {
    upload(std::vector<T>(matrix.values.begin(), matrix.values.end()).data(), x);
  }
  return x;
}

template <class T>
std::vector<HostMatrix> Device<T>::all_to_host(const std::vector<Tensor<T>>& tensors) {
  std::vector<Tensor<T>> dense;
  std::vector<std::vector<T>> values;
  for (const Tensor<T>& x : tensors) {
    dense.push_back(x.dense(all_modes(x.order())) ? x : clone("pintuck::to_host", x));
    values.emplace_back(x.size());
  }
  for (int i = 0; i < count(dense); ++i) start_download(dense[i], values[i].data());
  fence();
  std::vector<HostMatrix> matrices(tensors.size());
  for (int i = 0; i < count(dense); ++i) {
    matrices[i].rows = dense[i].rows();
    matrices[i].columns = dense[i].size() / dense[i].rows();
    if constexpr (std::is_same_v<T, double>) {
      matrices[i].values = std::move(values[i]);
    } else {
      matrices[i].values.assign(values[i].begin(), values[i].end());
    }
  }
  return matrices;
}

template class Device<float>;
template class Device<double>;

}  // namespace pintuck::detail
