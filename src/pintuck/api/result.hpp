#pragma once

#include "pintuck/api/tensor_ref.hpp"
#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck {
namespace detail {

/// What both formats tell. Copies share their numbers, which never change.
template <class Data>
class Result {
 public:
  explicit Result(Data data) : data_(std::move(data)) {}

  const Extents& shape() const { return data_.shape; }
  Extents ranks() const { return data_.ranks(); }
  /// In the Frobenius norm. Check report().error_is_bound.
  double relative_error() const { return data_.report.relative_error; }
  const Report& report() const { return data_.report; }
  Index stored_numbers() const { return data_.stored_numbers(); }
  /// Entries over stored numbers.
  double compression_ratio() const {
    return static_cast<double>(product(shape())) / static_cast<double>(stored_numbers());
  }

  friend const Data& data_of(const Result& result) { return result.data_; }

 private:
  Data data_;
};

}  // namespace detail

/// A core times a matrix with orthonormal columns in each mode.
template <class T, class MemorySpace>
class Tucker : public detail::Result<detail::TuckerData<T>> {
 public:
  using value_type = T;
  using memory_space = MemorySpace;
  using detail::Result<detail::TuckerData<T>>::Result;

  /// Its modes lie in memory in the same order as the input's.
  TensorRef<const T, MemorySpace> core() const {
    return detail::ref_to<MemorySpace>(data_of(*this).core);
  }
  /// shape()[mode] by ranks()[mode]. A mode that keeps its size stores none, and gets a new
  /// identity.
  Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> factor(int mode) const {
    detail::check_modes({mode}, detail::count(this->shape()), "factor()");
    const detail::TuckerData<T>& data = data_of(*this);
    if (!data.factors[mode].absent()) return detail::managed_view<MemorySpace>(data.factors[mode]);
    const auto device = detail::make_device<T>(typename MemorySpace::execution_space());
    const detail::Tensor<T> identity = detail::explicit_factor(*device, data, mode);
    device->fence();
    return detail::managed_view<MemorySpace>(identity);
  }
};

/// A tree with an orthonormal basis at each leaf and a transfer tensor at each inner node. Its
/// ranks are those of the nodes 1, 2, 3...
template <class T, class MemorySpace>
class HTucker : public detail::Result<detail::HTuckerData<T>> {
 public:
  using value_type = T;
  using memory_space = MemorySpace;
  using detail::Result<detail::HTuckerData<T>>::Result;

  const Tree& tree() const { return data_of(*this).tree; }
  /// n x r at a leaf; r_left x r_right x r at an inner node, with r = 1 at the root.
  TensorRef<const T, MemorySpace> node(int index) const {
    tree().node(index);
    return detail::ref_to<MemorySpace>(data_of(*this).nodes[index]);
  }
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
