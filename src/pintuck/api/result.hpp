#pragma once

#include "pintuck/api/tensor_ref.hpp"
#include "pintuck/core/access.hpp"
#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck {

/// What both formats tell. Copies share their numbers, which never change.
class Decomposition {
 public:
  const Extents& shape() const { return shape_; }
  Extents ranks() const { return ranks_; }
  /// In the Frobenius norm. Check report().error_is_bound.
  double relative_error() const { return report_.relative_error; }
  const Report& report() const { return report_; }
  Index stored_numbers() const { return stored_numbers_; }
  /// Entries over stored numbers.
  double compression_ratio() const {
    return static_cast<double>(detail::product(shape_)) / static_cast<double>(stored_numbers_);
  }

 protected:
  template <class Data>
  explicit Decomposition(const Data& data, int /*not_a_copy*/)
      : shape_(data.shape),
        ranks_(data.ranks()),
        report_(data.report),
        stored_numbers_(data.stored_numbers()) {}

 private:
  Extents shape_;
  Extents ranks_;
  Report report_;
  Index stored_numbers_;
};

/// A core times a matrix with orthonormal columns in each mode.
template <class T, class MemorySpace>
class Tucker : public Decomposition {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  /// Its modes lie in memory in the same order as the input's.
  TensorRef<const T, MemorySpace> core() const { return detail::ref_to<MemorySpace>(data_.core); }
  /// shape()[mode] by ranks()[mode]. A mode that keeps its size stores none, and gets a new
  /// identity.
  Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> factor(int mode) const {
    detail::check_modes({mode}, detail::count(this->shape()), "factor()");

    if (!data_.factors[mode].absent())
      return detail::managed_view<MemorySpace>(data_.factors[mode]);
    const auto device = detail::make_device<T>(typename MemorySpace::execution_space());
    const detail::Tensor<T> identity = detail::explicit_factor(*device, data_, mode);
    device->fence();
    return detail::managed_view<MemorySpace>(identity);
  }

 private:
  friend struct detail::Access;
  explicit Tucker(detail::TuckerData<T> data) : Decomposition(data, 0), data_(std::move(data)) {}
  detail::TuckerData<T> data_;
};

/// A tree with an orthonormal basis at each leaf and a transfer tensor at each inner node. Its
/// ranks are those of the nodes 1, 2, 3...
template <class T, class MemorySpace>
class HTucker : public Decomposition {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  const Tree& tree() const { return data_.tree; }
  /// n x r at a leaf; r_left x r_right x r at an inner node, with r = 1 at the root.
  TensorRef<const T, MemorySpace> node(int index) const {
    tree().node(index);
    return detail::ref_to<MemorySpace>(data_.nodes[index]);
  }

 private:
  friend struct detail::Access;
  explicit HTucker(detail::HTuckerData<T> data) : Decomposition(data, 0), data_(std::move(data)) {}
  detail::HTuckerData<T> data_;
};

namespace detail {

/// The device for work on a Tucker or H-Tucker tensor.
template <class Exec, class Format>
auto device_for(const Exec& exec, const Format& /*t*/) {
  static_assert(Kokkos::is_execution_space<Exec>::value,
                "pintuck: the first argument must be an execution space instance");
  static_assert(
      std::is_same_v<typename Exec::memory_space, typename Format::memory_space>,
      "pintuck: the decomposition lies in another memory space than this execution space's");
  return make_device<typename Format::value_type>(exec);
}

}  // namespace detail
}  // namespace pintuck
