#include "pintuck/codec/workspace.hpp"

#include <algorithm>
#include <cmath>

namespace pintuck::detail::codec {

template <class T>
Tensor<T> Workspace<T>::take(const Extents& extents) {
  constexpr const char* label = "pintuck::coding_buffer";
  // The allocator keeps smaller ones itself, and a larger one would be missed by the next request.
  constexpr Index smallest_kept = 1 << 14;
  constexpr Index most_oversize = 4;
  const Index size = product(extents);
  const bool tight = size > (device_.memory_limit() / 2 - device_.held_bytes()) / Index{sizeof(T)};
  const Tensor<T>* best = nullptr;
  for (const Tensor<T>& buffer : pool_) {
    const bool fits = buffer.size() >= size && buffer.size() <= (tight ? 1 : most_oversize) * size;
    if (fits && buffer.owner.use_count() == 1 && (best == nullptr || buffer.size() < best->size()))
      best = &buffer;
  }
  if (best != nullptr) return best->reshaped(extents);
  const auto outgrown = [&](const Tensor<T>& buffer) {
    return buffer.owner.use_count() == 1 &&
           (tight || (buffer.size() < size && most_oversize * buffer.size() > size));
  };
  pool_.erase(std::remove_if(pool_.begin(), pool_.end(), outgrown), pool_.end());
  if (size < smallest_kept) return device_.allocate(label, extents);
  return pool_.emplace_back(device_.allocate(label, {size})).reshaped(extents);
}

template <class T>
void Workspace<T>::drop_idle_buffers() {
  const auto idle = [](const Tensor<T>& buffer) { return buffer.owner.use_count() == 1; };
  pool_.erase(std::remove_if(pool_.begin(), pool_.end(), idle), pool_.end());
}

template <class T>
Tensor<T> Workspace<T>::dense(const Tensor<T>& x) {
  if (x.dense(all_modes(x.order()))) return x.reshaped(x.extents);
  Tensor<T> copy = take(x.extents);
  device_.copy(x, copy);
  return copy;
}

template <class T>
Tensor<T> Workspace<T>::upload(const void* from, Index bytes) {
  Tensor<T> buffer = take_bytes(std::max<Index>(bytes, 1));
  std::vector<T> whole(buffer.size());
  if (bytes > 0) std::memcpy(whole.data(), from, bytes);
  device_.upload(whole.data(), buffer);
  return buffer;
}

template <class T>
void Workspace<T>::download(const Tensor<T>& from, Index bytes, void* to) {
  if (bytes == 0) return;
  const Index scalars = ceil_div(bytes, sizeof(T));
  std::vector<T> whole(scalars);
  device_.download(from.reshaped({scalars}), whole.data());
  std::memcpy(to, whole.data(), bytes);
}

template <class T>
coding::Fibering Workspace<T>::fibering(const Extents& extents, int mode) const {
  // The rows that a filter reaches stay in the first-level cache.
  constexpr Index strip_on_a_host = 2048 / sizeof(T);
  const Index inner = product(Extents(extents.begin(), extents.begin() + mode));
  return {inner, extents[mode], product(extents) / inner / extents[mode],
          device_.traits().team_kernels ? 1 : strip_on_a_host};
}

template <class T>
Tensor<T> Workspace<T>::cosines(Index n) {
  if (const auto found = cosines_.find(n); found != cosines_.end()) return found->second;
  const double quarter_turn = std::acos(0.0);
  const double weight = std::sqrt(2 / static_cast<double>(n));
  std::vector<double> circle(4 * n);
  for (Index i = 0; i < 4 * n; ++i)
    circle[i] = weight * std::cos(quarter_turn * static_cast<double>(i) / static_cast<double>(n));
  HostMatrix matrix(n, n);
  for (Index i = 0; i < n; ++i) matrix(i, 0) = weight * std::sqrt(0.5);
  for (Index j = 1; j < n; ++j) {
    for (Index i = 0, angle = j; i < n; ++i, angle += 2 * j) {
      if (angle >= 4 * n) angle -= 4 * n;
      matrix(i, j) = circle[angle];
    }
  }
  constexpr std::size_t most_kept = 6;
  if (cosines_.size() == most_kept) cosines_.clear();
  return cosines_[n] = device_.to_device("pintuck::cosines", matrix);
}

template class Workspace<float>;
template class Workspace<double>;

}  // namespace pintuck::detail::codec
