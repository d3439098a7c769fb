#include "pintuck/core/device.hpp"

#include <algorithm>
#include <string_view>
#include <type_traits>

#include "pintuck/core/error.hpp"
#include "pintuck/core/raw_access.hpp"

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
  arena_.drop_empty_slabs();
  for (Allocation& allocation : allocations_) {
    if (is_idle(allocation)) allocation.kept = {};
  }
}

template <class T>
Tensor<T> Device<T>::allocate(const char* label, const Extents& extents, const Modes& layout) {
  if (lender_ != nullptr) {
    const Tensor<float> floats = lender_->allocate(label, {2 * product(extents)});
    return {DevicePointer<T>(reinterpret_cast<T*>(RawAccess::address(floats))), extents,
            dense_strides(extents, layout), floats.owner};
  }
  if (has_arena()) return from_the_arena(label, extents).reshaped(extents, layout);
  const Buffer buffer = whole_buffer(label, extents);
  return {buffer.data, extents, dense_strides(extents, layout), buffer.owner};
}

template <class T>
auto Device<T>::whole_buffer(const char* label, const Extents& extents) -> Buffer {
  const Index size = product(extents);
  const Index rows = extents.empty() ? 1 : std::max<Index>(extents[0], 1);
  const Index columns = size / rows;
  if (Allocation* old = kept_buffer(rows, columns)) {
    old->asked_for = true;
    return old->kept;
  }
  if (size > (limit_ - held_bytes()) / Index{sizeof(T)}) arena_.drop_empty_slabs();
  if (pooled_ && size > (limit_ / 2 - held_bytes()) / Index{sizeof(T)}) release_buffers();
  const Index held = held_bytes();
  if (size > (limit_ - held) / Index{sizeof(T)}) {
    constexpr double megabyte = 1 << 20;
    throw OverMemoryLimit(text("the memory limit is too small: ", label, " (", shape_text(extents),
                               ") needs ", static_cast<double>(size) * sizeof(T) / megabyte,
                               " MB, and ", static_cast<double>(limit_ - held) / megabyte,
                               " MB are left"));
  }
  Buffer buffer = new_buffer(label, rows, columns);
  allocations_.push_back(
      {buffer.owner, keep_ ? buffer : Buffer{}, {label, rows, columns}, true, false});
  peak_ = std::max(peak_, held + size * Index{sizeof(T)});
  return buffer;
}

template <class T>
void Device<T>::open_arena(Index entries) {
  constexpr Index least = (Index{1} << 19) / sizeof(T);
  const Index most = 2 * traits_.slab_bytes / Index{sizeof(T)};
  if (arena_depth_++ > 0) return;
  // Few sizes, so that a backend can keep slabs for the next call.
  for (first_slab_ = least; first_slab_ / 4 < entries && first_slab_ < most;) first_slab_ *= 2;
}

template <class T>
void Device<T>::add_slab(const char* label, Index entries) {
  const Buffer buffer = whole_buffer(label, {entries});
  arena_.add({buffer.data, {entries}, {1}, buffer.owner});
}

template <class T>
Tensor<T> Device<T>::from_the_arena(const char* label, const Extents& extents) {
  const Index size = product(extents);
  if (Tensor<T> piece = arena_.take(size); !piece.absent()) return piece;
  constexpr Index largest_step = (Index{512} << 20) / sizeof(T);
  if (size > largest_step && !keep_) arena_.drop_empty_slabs();
  const Index slab =
      std::max(ceil_div(Arena<T>::padded(size), first_slab_) * first_slab_,
               std::min(arena_.capacity() / 2, largest_step) / first_slab_ * first_slab_);
  // Near a limit, no memory may lie idle.
  if (slab > (limit_ - held_bytes()) / Index{4 * sizeof(T)}) {
    const Buffer buffer = whole_buffer(label, extents);
    return {buffer.data, {size}, {1}, buffer.owner};
  }
  add_slab(slab_label, slab);
  arena_has_grown_ = true;
  return arena_.take(size);
}

template <class T>
void Device<T>::close_arena(bool after_success) {
  if (--arena_depth_ > 0) return;
  starts_ = {};
  if (double_device_) double_device_->starts_ = {};
  if (!keep_) {
    arena_ = {};
  } else if (after_success && std::exchange(arena_has_grown_, false)) {
    add_slab(slab_label, arena_.capacity());
  }
}

template <class T>
Tensor<T> Device<T>::allocate_result(const char* label, Index rows, Index columns) {
  Allocation* best = nullptr;
  for (Allocation& old : allocations_) {
    if (old.shape.rows == rows && old.shape.columns >= columns && is_idle(old) &&
        (best == nullptr || old.shape.columns < best->shape.columns))
      best = &old;
  }
  if (best != nullptr) best->asked_for = true;
  // A core grows with the ranks of all modes, and a factor with one.
  const Index room = !keep_      ? columns
                     : rows == 1 ? 2 * columns + 4096
                                 : std::max(columns, std::min(columns + columns / 4 + 4, rows));
  const Buffer buffer = best != nullptr ? best->kept : whole_buffer(label, {rows, room});
  return {buffer.data, {rows, columns}, {1, rows}, buffer.owner};
}

template <class T>
std::shared_ptr<Device<double>> Device<T>::new_double_device() {
  fail("only a team device works in both precisions");
}

template <class T>
void Device<T>::solve_eigenproblem(const Tensor<double>& /*matrix*/,
                                   const Tensor<double>& /*values*/) {
  fail("this device has no eigensolver");
}

template <class T>
void Device<T>::triangularize(const std::vector<Tensor<T>>& /*matrices*/) {
  fail("a team device finds triangular factors from Gram matrices");
}

template <class T>
Device<double>& Device<T>::in_double() {
  if constexpr (std::is_same_v<T, double>) {
    return *this;
  } else {
    if (!double_device_) {
      double_device_ = new_double_device();
      double_device_->lender_ = this;
      double_device_->workers_ = workers_;
    }
    double_device_->limit_ = limit_;
    return *double_device_;
  }
}

template <class T>
std::vector<double> Device<T>::squared_norms(const std::vector<Tensor<T>>& tensors) {
  const PendingSums sums(count(tensors));
  for (int i = 0; i < count(tensors); ++i) add_squared_norm(tensors[i], sums.from(i));
  fence();
  std::vector<double> norms(tensors.size());
  for (int i = 0; i < count(tensors); ++i) norms[i] = sums[i].value();
  return norms;
}

template <class T>
std::vector<PendingSums> Device<T>::all_slice_norms(const Tensor<T>& x, const Modes& modes) {
  std::vector<PendingSums> sums;
  for (const int k : modes)
    add_squared_norms(x.slice(k, 0, 1), x.extents[k], x.strides[k],
                      sums.emplace_back(x.extents[k]));
  return sums;
}

template <class T>
void Device<T>::weigh(const Tensor<T>& x, const std::vector<Tensor<T>>& vectors,
                      const Tensor<T>& y) {
  if (!(x.data == y.data)) copy(x, y);
  for (int k = 0; k < x.order(); ++k) {
    if (!vectors[k].absent()) combine(Combine::multiply, 1, vectors[k].along(k, y.extents), y);
  }
}

template <class T>
void Device<T>::add_up(const Tensor<T>& x, Index terms, Index step, const Tensor<T>& y,
                       bool accumulate) {
  Tensor<T> term = x;
  for (Index i = 0; i < terms; ++i) {
    term.data = x.data + i * step;
    combine(accumulate || i > 0 ? Combine::add : Combine::assign, 1, term, y);
  }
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
    if (shape.label == std::string_view(slab_label))
      arena_.add({buffer.data, {shape.rows}, {1}, buffer.owner});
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
