#pragma once

#include "binding.hpp"

namespace pintuck::python {

template <class T>
using HostTucker = Tucker<T, Kokkos::HostSpace>;
template <class T>
using HostHTucker = HTucker<T, Kokkos::HostSpace>;

/// A copy of a dense tensor that outlives Kokkos, and becomes a NumPy array once the GIL is back.
class Numbers {
 public:
  template <class T>
  explicit Numbers(const TensorRef<const T>& x)
      : shape_(x.extents().begin(), x.extents().end()),
        strides_(x.strides()),
        type_(nb::dtype<T>()),
        bytes_(std::make_unique<std::vector<char>>(
            reinterpret_cast<const char*>(x.data()),
            reinterpret_cast<const char*>(x.data() + x.size()))) {}

  nb::ndarray<nb::numpy> release() {
    void* data = bytes_->data();
    const nb::capsule owner(bytes_.release(), [](void* held) noexcept {
      delete static_cast<std::vector<char>*>(held);
    });
    return {data, shape_.size(), shape_.data(), owner, strides_.data(), type_};
  }

 private:
  std::vector<std::size_t> shape_;
  Extents strides_;
  nb::dlpack::dtype type_;
  std::unique_ptr<std::vector<char>> bytes_;
};

/// A decomposition on its way to Python.
class Result {
 public:
  template <class T>
  void take(const HostTucker<T>& t) {
    arrays_.emplace_back(t.core());
    for (int k = 0; k < t.core().order(); ++k)
      arrays_.emplace_back(TensorRef<const T>(t.factor(k).data(), {t.shape()[k], t.ranks()[k]}));
    report_ = t.report();
  }
  template <class T>
  void take(const HostHTucker<T>& t) {
    for (int node = 0; node < t.tree().size(); ++node) arrays_.emplace_back(t.node(node));
    tree_ = t.tree().to_string();
    report_ = t.report();
  }
  nb::tuple release() {
    nb::list list;
    for (Numbers& array : arrays_) list.append(array.release());
    return nb::make_tuple(tree_, list, report_);
  }

 private:
  std::string tree_;
  std::vector<Numbers> arrays_;
  Report report_;
};

}  // namespace pintuck::python
