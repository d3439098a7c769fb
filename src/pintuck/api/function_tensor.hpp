#pragma once

// Tensors that are never stored. Each must give the same value whenever it is asked again.

#include "pintuck/api/tensor_ref.hpp"
#include "pintuck/source/function_source.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck {

/// The functions below make one.
template <class T, int Order, class Function>
struct FunctionTensor {
  using value_type = T;
  Extents extents;
  Function entry;
};

namespace detail {

// In the place of a FunctionTensor's order.
inline constexpr int by_pointer = 0;
inline constexpr int in_batches_on_the_host = -1;

}  // namespace detail

/// `entry` takes an Index for each mode, and runs in the execution space.
template <class T, class Function, int Order>
FunctionTensor<T, Order, Function> function_tensor(
    const Index (&extents)[Order],  // NOLINT(modernize-avoid-c-arrays): for a braced list
    const Function& entry) {
  return {Extents(extents, extents + Order), entry};
}

/// The same for an `entry` that takes a pointer to the indices.
template <class T, class Function>
FunctionTensor<T, detail::by_pointer, Function> indexed_tensor(Extents shape,
                                                               const Function& entry) {
  return {std::move(shape), entry};
}

/// `entries` is called on the host, by the calling thread, with two host Views: the indices, points
/// by order, and the values to write.
template <class T, class Function>
FunctionTensor<T, detail::in_batches_on_the_host, Function> batched_tensor(
    Extents shape, const Function& entries) {
  return {std::move(shape), entries};
}

namespace detail {

template <class T, int Order, class Function, class Exec>
struct Checked<Exec, FunctionTensor<T, Order, Function>>
    : Checked<Exec, TensorRef<T, typename Exec::memory_space>> {};

template <class X>
inline constexpr bool is_a_function = false;
template <class T, int Order, class Function>
inline constexpr bool is_a_function<FunctionTensor<T, Order, Function>> = true;

template <class Function, std::size_t... Mode>
KOKKOS_INLINE_FUNCTION auto call_with(const Function& entry, const Index* index,
                                      std::index_sequence<Mode...> /*modes*/) {
  return entry(index[Mode]...);
}
template <class Function>
KOKKOS_INLINE_FUNCTION auto call_with(const Function& entry, const Index* index,
                                      std::index_sequence<> /*by_pointer*/) {
  return entry(index);
}

/// An item is a run along the first mode: a long one on a host, one entry on a GPU.
template <class T, int Order, class Function, class Memory>
struct Evaluate {
  static constexpr Index run = std::is_same_v<Memory, Kokkos::HostSpace> ? 256 : 1;
  using Indices = Kokkos::Array<Index, Order == by_pointer ? max_order : Order>;

  Function entry;
  Indices modes, offsets, extents;
  int order;
  int box_modes;
  Kokkos::View<Index*, Memory> columns;
  T* out;

  KOKKOS_FUNCTION Index runs() const { return (extents[0] + run - 1) / run; }

  KOKKOS_FUNCTION void operator()(Index item) const {
    const Index first = item % runs() * run;
    Index rest = item / runs();
    T* to = out + rest * extents[0];
    Indices index{};
    for (int j = 1; j < (Order == by_pointer ? order : Order); ++j) {
      if (j == box_modes) rest = columns(rest);
      index[modes[j]] = offsets[j] + rest % extents[j];
      rest /= extents[j];
    }
    for (Index i = first; i < first + run && i < extents[0]; ++i) {
      index[modes[0]] = offsets[0] + i;
      to[i] = static_cast<T>(call_with(entry, index.data(), std::make_index_sequence<Order>()));
    }
  }
};

template <class T, int Order, class Function, class Memory>
struct EvaluatePoints {
  Function entry;
  int order;
  Kokkos::View<Index*, Memory> indices;
  Kokkos::View<T*, Memory> values;

  KOKKOS_FUNCTION void operator()(Index point) const {
    values(point) = static_cast<T>(
        call_with(entry, indices.data() + point * order, std::make_index_sequence<Order>()));
  }
};

template <class Value>
using OnTheHost =
    Kokkos::View<Value, Kokkos::LayoutRight, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;

template <class Exec>
auto uploaded_list(const Exec& exec, const char* label, const Extents& list) {
  Kokkos::View<Index*, typename Exec::memory_space> copy(uninitialized_on(exec, label),
                                                         list.size());
  Kokkos::deep_copy(exec, copy, OnTheHost<const Index*>(list.data(), list.size()));
  return copy;
}

template <class Exec, class T, int Order, class Function>
Evaluator<T> evaluator_of(const Exec& exec, const FunctionTensor<T, Order, Function>& x) {
  using Memory = typename Exec::memory_space;
  using Range = Kokkos::RangePolicy<Exec, Kokkos::IndexType<Index>>;
  const auto at_points = [exec, &x](const Points& points, T* values) {
    const EvaluatePoints<T, Order, Function, Memory> kernel{
        x.entry, points.order, uploaded_list(exec, "pintuck::points", points.indices),
        Kokkos::View<T*, Memory>(uninitialized_on(exec, "pintuck::values"), points.size())};
    Kokkos::parallel_for("pintuck::evaluate_points", Range(exec, 0, points.size()), kernel);
    Kokkos::deep_copy(exec, OnTheHost<T*>(values, points.size()), kernel.values);
    fence(exec);
  };
  const auto in_a_box = [exec, &x](const Evaluation<T>& job) {
    Evaluate<T, Order, Function, Memory> kernel{
        x.entry, {}, {}, {}, count(x.extents), job.box_modes, {}, RawAccess::address(job.out)};
    for (int j = 0; j < kernel.order; ++j) {
      kernel.modes[j] = job.modes[j];
      kernel.offsets[j] = job.box.offsets[job.modes[j]];
      kernel.extents[j] = job.box.extents[job.modes[j]];
    }
    if (!job.columns.empty()) kernel.columns = uploaded_list(exec, "pintuck::columns", job.columns);
    const Index items = job.out.size() / kernel.extents[0] * kernel.runs();
    Kokkos::parallel_for("pintuck::evaluate", Range(exec, 0, items), kernel);
    if (!job.columns.empty()) fence(exec);
  };
  return {at_points, in_a_box};
}

template <class Exec, class T, class Function>
Evaluator<T> evaluator_of(const Exec& /*exec*/,
                          const FunctionTensor<T, in_batches_on_the_host, Function>& x) {
  return {[&x](const Points& points, T* values) {
    x.entry(OnTheHost<const Index**>(points[0], points.size(), points.order),
            OnTheHost<T*>(values, points.size()));
  }};
}

template <class Exec, class X, class T>
MemorySource<T> source_of(const Exec& /*exec*/, Device<T>& device, const X& x) {
  return {device, tensor_of<Exec>(x)};
}

template <class Exec, class T, int Order, class Function>
FunctionSource<T> source_of(const Exec& exec, Device<T>& device,
                            const FunctionTensor<T, Order, Function>& x, Peers* peers = nullptr) {
  return {device, x.extents, evaluator_of(exec, x), peers};
}

/// Returns work(source).
template <class Exec, class X, class Work>
auto with_source(const Exec& exec, const X& x, const Work& work) {
  const auto device = device_on<CheckedScalar<Exec, X>>(exec);
  auto source = source_of(exec, *device, x);
  return work(source);
}

}  // namespace detail
}  // namespace pintuck
