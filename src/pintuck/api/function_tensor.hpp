#pragma once

#include "pintuck/api/tensor_ref.hpp"
#include "pintuck/source/function_source.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck {

/// A tensor that is never stored. `function_tensor` makes one.
template <class T, int Order, class Function>
struct FunctionTensor {
  using value_type = T;
  Extents extents;
  Function entry;
};

/// `entry` takes an Index for each mode, runs in the execution space, and gives the same value
/// whenever it is asked again.
template <class T, class Function, int Order>
FunctionTensor<T, Order, Function> function_tensor(
    const Index (&extents)[Order],  // NOLINT(modernize-avoid-c-arrays): for a braced list
    const Function& entry) {
  return {Extents(extents, extents + Order), entry};
}

namespace detail {

template <class T, int Order, class Function, class Exec>
struct Checked<Exec, FunctionTensor<T, Order, Function>>
    : Checked<Exec, TensorRef<T, typename Exec::memory_space>> {};

/// An item is a run along the first mode: a long one on a host, one entry on a GPU.
template <class T, int Order, class Function, class Memory>
struct Evaluate {
  static constexpr Index run = std::is_same_v<Memory, Kokkos::HostSpace> ? 256 : 1;
  using Indices = Kokkos::Array<Index, Order>;

  Function entry;
  Indices modes, offsets, extents;
  int box_modes;
  Kokkos::View<Index*, Memory> columns;
  T* out;

  KOKKOS_FUNCTION Index runs() const { return (extents[0] + run - 1) / run; }

  KOKKOS_FUNCTION void operator()(Index item) const {
    const Index first = item % runs() * run;
    Index rest = item / runs();
    T* to = out + rest * extents[0];
    Indices index{};
    for (int j = 1; j < Order; ++j) {
      if (j == box_modes) rest = columns(rest);
      index[modes[j]] = offsets[j] + rest % extents[j];
      rest /= extents[j];
    }
    for (Index i = first; i < first + run && i < extents[0]; ++i) {
      index[modes[0]] = offsets[0] + i;
      to[i] = at(index, std::make_index_sequence<Order>());
    }
  }

  template <std::size_t... Mode>
  KOKKOS_FUNCTION T at(const Indices& index, std::index_sequence<Mode...> /*modes*/) const {
    return static_cast<T>(entry(index[Mode]...));
  }
};

template <class Exec, class T, int Order, class Function>
Evaluator<T> evaluator_of(const Exec& exec, const FunctionTensor<T, Order, Function>& x) {
  using Memory = typename Exec::memory_space;
  return [exec, &x](const Evaluation<T>& job) {
    Evaluate<T, Order, Function, Memory> kernel{
        x.entry, {}, {}, {}, job.box_modes, {}, RawAccess::address(job.out)};
    for (int j = 0; j < Order; ++j) {
      kernel.modes[j] = job.modes[j];
      kernel.offsets[j] = job.box.offsets[job.modes[j]];
      kernel.extents[j] = job.box.extents[job.modes[j]];
    }
    if (!job.columns.empty()) {
      const std::size_t n = job.columns.size();
      kernel.columns = decltype(kernel.columns)(uninitialized_on(exec, "pintuck::columns"), n);
      Kokkos::deep_copy(exec, kernel.columns,
                        Kokkos::View<const Index*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>(
                            job.columns.data(), n));
    }
    const Index items = job.out.size() / kernel.extents[0] * kernel.runs();
    Kokkos::parallel_for("pintuck::evaluate",
                         Kokkos::RangePolicy<Exec, Kokkos::IndexType<Index>>(exec, 0, items),
                         kernel);
    if (!job.columns.empty()) fence(exec);
  };
}

template <class Exec, class X, class T>
MemorySource<T> source_of(const Exec& /*exec*/, Device<T>& device, const X& x) {
  return {device, tensor_of<Exec>(x)};
}

template <class Exec, class T, int Order, class Function>
FunctionSource<T> source_of(const Exec& exec, Device<T>& device,
                            const FunctionTensor<T, Order, Function>& x) {
  return {device, x.extents, evaluator_of(exec, x)};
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
