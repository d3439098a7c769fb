#include "pintuck/codec/workspace.hpp"

#include <algorithm>
#include <cmath>

namespace pintuck::detail::codec {

template <class T>
Tensor<T> Workspace<T>::dense(const Tensor<T>& x) {
  if (x.dense(all_modes(x.order()))) return x.reshaped(x.extents);
  Tensor<T> copy = take(x.extents);
  device_.copy(x, copy);
  return copy;
}

template <class T>
Tensor<T> Workspace<T>::upload(const void* from, Index bytes, Index spare) {
  Tensor<T> buffer = take_bytes(std::max<Index>(bytes + spare, 1));
  const Tensor<T> staged = host() != nullptr ? host()->take(buffer.extents) : buffer;
  std::fill(std::copy_n(static_cast<const char*>(from), bytes, address_as<char>(staged)),
            address_as<char>(staged) + staged.size() * sizeof(T), 0);
  if (host() != nullptr) device_.upload(values_of(staged), buffer);
  return buffer;
}

template <class T>
void Workspace<T>::download(const Tensor<T>& from, Index bytes, void* to) {
  if (bytes == 0) return;
  if (!device_.traits().team_kernels) {
    std::memcpy(to, values_of(from), bytes);
    return;
  }
  std::memcpy(to, values_of(on_the_host(from.reshaped({ceil_div(bytes, sizeof(T))}))), bytes);
}

template <class T>
Workspace<T>* Workspace<T>::host() {
  if (!host_ && device_.traits().team_kernels) {
    host_device_ = make_cpu_device<T>(device_.all_host_threads());
    host_device_->pool_buffers();
    host_ = std::make_unique<Workspace>(*host_device_, memory_, for_regions_);
  }
  return host_.get();
}

template <class T>
Tensor<T> Workspace<T>::on_the_host(const Tensor<T>& x) {
  if (x.absent()) return {};
  Index span = 1;
  for (int k = 0; k < x.order(); ++k) span += (x.extents[k] - 1) * x.strides[k];
  const Tensor<T> copy = host()->take({span});
  device_.download(x.reshaped({span}), values_of(copy));
  return {copy.data, x.extents, x.strides, copy.owner};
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
