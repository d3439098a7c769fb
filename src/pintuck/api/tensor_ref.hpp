#pragma once

#include <Kokkos_Core.hpp>
#include <type_traits>

#include "pintuck/core/buffer_view.hpp"
#include "pintuck/core/device.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/kokkos_compat.hpp"
#include "pintuck/core/raw_access.hpp"

namespace pintuck {

/// A strided tensor whose order is chosen at run time. It goes wherever a View goes.
template <class T, class MemorySpace = Kokkos::HostSpace>
class TensorRef {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  /// Strides count entries; without them the first index is fastest. `owner` is kept alive.
  TensorRef(T* data, Extents extents, Extents strides = {}, std::shared_ptr<void> owner = {})
      : data_(data),
        extents_(std::move(extents)),
        strides_(std::move(strides)),
        owner_(std::move(owner)) {
    for (const Index extent : extents_) {
      if (extent < 0)
        detail::reject("the shape ", detail::shape_text(extents_), " has a negative extent");
    }
    if (size() > 0 && data == nullptr) detail::reject("the tensor's pointer is null");
    if (strides_.empty()) strides_ = detail::dense_strides(extents_);
    if (strides_.size() != extents_.size()) {
      detail::reject("got ", strides_.size(), " strides for ", extents_.size(), " extents");
    }
  }

  T* data() const { return data_; }
  const Extents& extents() const { return extents_; }
  const Extents& strides() const { return strides_; }
  int order() const { return detail::count(extents_); }
  Index size() const { return detail::product(extents_); }

  /// An unmanaged View of this order, valid while the memory is.
  template <int Order>
  auto view() const {
    static_assert(Order >= 1 && Order <= 8, "pintuck: a Kokkos::View has rank 1 to 8");
    if (Order != order())
      detail::reject("a tensor of order ", order(), " is no View of rank ", Order);
    Kokkos::LayoutStride layout;
    for (int k = 0; k < Order; ++k) {
      if (strides_[k] < 0) detail::reject("a View cannot have the stride ", strides_[k]);
      layout.dimension[k] = extents_[k];
      layout.stride[k] = strides_[k];
    }
    return Kokkos::View<typename Pointers<Order>::type, Kokkos::LayoutStride, MemorySpace,
                        Kokkos::MemoryTraits<Kokkos::Unmanaged>>(data_, layout);
  }

 private:
  template <int N, class Inner = T>
  struct Pointers : Pointers<N - 1, Inner*> {};
  template <class Inner>
  struct Pointers<0, Inner> {
    using type = Inner;
  };

  T* data_;
  Extents extents_;
  Extents strides_;
  std::shared_ptr<void> owner_;
};

/// The scalar of a View or a TensorRef.
template <class X>
using ScalarOf = std::remove_const_t<typename X::value_type>;

namespace detail {

template <class X>
inline constexpr bool is_tensor_ref = false;
template <class T, class MemorySpace>
inline constexpr bool is_tensor_ref<TensorRef<T, MemorySpace>> = true;

/// The scalar of a View or a TensorRef, or a readable error.
template <class Exec, class X>
struct Checked {
  static_assert(Kokkos::is_execution_space<Exec>::value,
                "pintuck: the first argument must be an execution space instance");
  static_assert(Kokkos::is_view<X>::value || is_tensor_ref<X>,
                "pintuck: the tensor must be a Kokkos::View or a pintuck::TensorRef");
  using Scalar = std::remove_const_t<typename X::value_type>;
  static_assert(std::is_same_v<Scalar, float> || std::is_same_v<Scalar, double>,
                "pintuck: the tensor's value type must be float or double");
  static_assert(Kokkos::SpaceAccessibility<Exec, typename X::memory_space>::accessible,
                "pintuck: the execution space cannot access the tensor's memory space");
};

template <class X>
struct Checked<CallingThread, X> : Checked<Kokkos::DefaultHostExecutionSpace, X> {};

template <class Exec, class X>
using CheckedScalar = typename Checked<Exec, X>::Scalar;

template <class Exec, class X>
Tensor<CheckedScalar<Exec, X>> tensor_of(const X& x) {
  using T = CheckedScalar<Exec, X>;
  Tensor<T> tensor{DevicePointer<T>(const_cast<T*>(x.data())), {}, {}, {}};
  if constexpr (is_tensor_ref<X>) {
    tensor.extents = x.extents();
    tensor.strides = x.strides();
  } else {
    static_assert(view_rank<X> >= 1, "pintuck: the View must have at least one dimension");
    for (int k = 0; k < view_rank<X>; ++k) {
      tensor.extents.push_back(static_cast<Index>(x.extent(k)));
      tensor.strides.push_back(static_cast<Index>(x.stride(k)));
    }
  }
  return tensor;
}

template <class MemorySpace, class T>
TensorRef<const T, MemorySpace> ref_to(const Tensor<T>& x) {
  return {RawAccess::address(x), x.extents, x.strides, x.owner};
}

/// A matrix that a Device allocated, as a View that keeps it alive.
template <class MemorySpace, class T>
Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> managed_view(const Tensor<T>& matrix) {
  const auto& buffer = *static_cast<const BufferView<T, MemorySpace>*>(matrix.owner.get());
  if (static_cast<Index>(buffer.extent(0)) != matrix.rows() ||
      buffer.data() != RawAccess::address(matrix)) {
    fail("a factor of shape ", shape_text(matrix.extents), " does not match its allocation");
  }
  return Kokkos::subview(buffer, Kokkos::ALL, std::pair<Index, Index>(0, matrix.columns()));
}

}  // namespace detail
}  // namespace pintuck
