#pragma once

#include "pintuck/algebra/in_domain.hpp"
#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/api/evaluator.hpp"
#include "pintuck/core/access.hpp"
#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck {
namespace detail {

template <class Exec, class Arrays>
auto tensors_of(const Arrays& arrays) {
  using X = std::decay_t<decltype(*std::begin(arrays))>;
  std::vector<Tensor<CheckedScalar<Exec, X>>> tensors;
  tensors.reserve(arrays.size());
  for (const X& x : arrays) tensors.push_back(tensor_of<Exec>(x));
  return tensors;
}

/// Returns work(device) once it is done, for a member that takes no instance.
template <class T, class MemorySpace, class Work>
auto on_the_default_instance(const Work& work) {
  const auto device = make_device<T>(typename MemorySpace::execution_space());
  auto result = work(*device);
  device->fence();
  return result;
}

template <class MemorySpace, class T>
Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> factor_view(const TuckerData<T>& t,
                                                                     int mode) {
  check_modes({mode}, count(t.shape), "factor()");
  const std::vector<double>& roots = of_mode(t.domain.roots, mode);
  if (!t.factors[mode].absent() && roots.empty()) return managed_view<MemorySpace>(t.factors[mode]);
  return managed_view<MemorySpace>(on_the_default_instance<T, MemorySpace>([&](auto& device) {
    return divided_along(device, explicit_factor(device, t, mode), 0, roots);
  }));
}

template <class MemorySpace, class T, template <class> class Data>
Data<T> for_an_evaluator(const Data<T>& t) {
  return on_the_default_instance<T, MemorySpace>(
      [&](auto& device) { return unweighted(device, t); });
}

}  // namespace detail

/// What both formats tell. Copies share their numbers, which never change.
class Decomposition {
 public:
  const Extents& shape() const { return shape_; }
  Extents ranks() const { return ranks_; }
  /// In the Frobenius norm. Check report().error_is_bound and error_is_estimate.
  double relative_error() const { return report_.relative_error; }
  const Report& report() const { return report_; }
  /// Its weights and its mask.
  const Domain& domain() const { return domain_; }
  Index stored_numbers() const { return stored_numbers_; }
  /// Entries over stored numbers.
  double compression_ratio() const {
    return detail::entries_in(shape_) / static_cast<double>(stored_numbers_);
  }

 protected:
  template <class Data>
  explicit Decomposition(const Data& data, int /*not_a_copy*/)
      : shape_(data.shape),
        ranks_(data.ranks()),
        report_(data.report),
        domain_(data.domain),
        stored_numbers_(data.stored_numbers()) {}

 private:
  Extents shape_;
  Extents ranks_;
  Report report_;
  Domain domain_;
  Index stored_numbers_;
};

/// A core times a matrix in each mode, whose columns are orthonormal in that mode's weights.
template <class T, class MemorySpace>
class Tucker : public Decomposition {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  /// Copies a core and a list of factors, which need not be orthonormal. A factor without entries
  /// stands for one that is not stored. With the report and the domain of the result that they came
  /// from, it has that error, those weights and that mask.
  template <class Exec, class Core,
            class Factors =
                std::initializer_list<Kokkos::View<const T**, Kokkos::LayoutStride, MemorySpace>>>
  Tucker(const Exec& exec, const Core& core, const Factors& factors, const Report& report = {},
         const Domain& domain = {})
      : Tucker(detail::assembled(*detail::make_device<T>(exec), detail::tensor_of<Exec>(core),
                                 detail::tensors_of<Exec>(factors), report, domain)) {}

  /// Its modes lie in memory in the same order as the input's.
  TensorRef<const T, MemorySpace> core() const { return detail::ref_to<MemorySpace>(data_.core); }
  /// shape()[mode] by ranks()[mode]. A mode that keeps its size stores none, and gets a new
  /// identity, over the roots of its weights.
  Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> factor(int mode) const {
    return detail::factor_view<MemorySpace>(data_, mode);
  }
  bool stores_factor(int mode) const {
    detail::check_modes({mode}, detail::count(shape()), "stores_factor()");
    return !data_.factors[mode].absent();
  }
  /// A kernel can call it with one index for each mode, or with a pointer to them.
  auto evaluator() const {
    return detail::TuckerEvaluator<T, MemorySpace>(detail::for_an_evaluator<MemorySpace>(data_));
  }

 private:
  friend struct detail::Access;
  explicit Tucker(detail::TuckerData<T> data) : Decomposition(data, 0), data_(std::move(data)) {}
  detail::TuckerData<T> data_;
};

template <class Exec, class Core, class Factors>
Tucker(const Exec&, const Core&, const Factors&, const Report& = {}, const Domain& = {})
    -> Tucker<ScalarOf<Core>, typename Exec::memory_space>;
template <class Exec, class Core, class Factor>
Tucker(const Exec&, const Core&, std::initializer_list<Factor>, const Report& = {},
       const Domain& = {}) -> Tucker<ScalarOf<Core>, typename Exec::memory_space>;

/// A tree with an orthonormal basis at each leaf and a transfer tensor at each inner node. Its
/// ranks are those of the nodes 1, 2, 3...
template <class T, class MemorySpace>
class HTucker : public Decomposition {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  /// Copies a list of arrays, one for each node as `node` has them, which need not be orthonormal.
  template <class Exec, class Nodes>
  HTucker(const Exec& exec, const Tree& tree, const Nodes& nodes, const Report& report = {},
          const Domain& domain = {})
      : HTucker(detail::assembled(*detail::make_device<T>(exec), tree,
                                  detail::tensors_of<Exec>(nodes), report, domain)) {}

  const Tree& tree() const { return data_.tree; }
  /// n x r at a leaf; r_left x r_right x r at an inner node, with r = 1 at the root.
  TensorRef<const T, MemorySpace> node(int index) const {
    const Tree::Node& here = tree().node(index);
    if (!here.is_leaf() || domain().roots.empty())
      return detail::ref_to<MemorySpace>(data_.nodes[index]);
    return detail::ref_to<MemorySpace>(
        detail::on_the_default_instance<T, MemorySpace>([&](auto& device) {
          return detail::divided_along(device, data_.nodes[index], 0,
                                       domain().roots[here.modes[0]]);
        }));
  }
  /// As a Tucker has it. `Room` must be at least the sum of the inner nodes' ranks.
  template <int Room = 256>
  auto evaluator() const {
    return detail::HTuckerEvaluator<T, MemorySpace, Room>(
        detail::for_an_evaluator<MemorySpace>(data_));
  }

 private:
  friend struct detail::Access;
  explicit HTucker(detail::HTuckerData<T> data) : Decomposition(data, 0), data_(std::move(data)) {}
  detail::HTuckerData<T> data_;
};

template <class Exec, class Nodes>
HTucker(const Exec&, const Tree&, const Nodes&, const Report& = {}, const Domain& = {})
    -> HTucker<ScalarOf<typename Nodes::value_type>, typename Exec::memory_space>;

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
