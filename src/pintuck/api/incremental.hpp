#pragma once

#include "pintuck/api/result.hpp"
#include "pintuck/incremental/history.hpp"

namespace pintuck {
namespace detail {

/// What a history offers on one rank and on many.
template <class T, class MemorySpace>
class IncrementalBase {
 public:
  using value_type = T;
  using memory_space = MemorySpace;

  /// Takes a View or a TensorRef in the execution space's memory or the host's, and keeps no
  /// reference to it. A step that is refused leaves the history as it was.
  template <class X>
  void append(const X& step, std::optional<double> time = {}) {
    using Own = typename MemorySpace::execution_space;
    constexpr bool is_near = Kokkos::SpaceAccessibility<Own, typename X::memory_space>::accessible;
    using Reader = std::conditional_t<is_near, Own, Kokkos::DefaultHostExecutionSpace>;
    data_->append(tensor_of<Reader>(step), !is_near, time);
  }

  Index steps() const { return data_->state().steps(); }
  /// What `append` was given.
  std::optional<double> time(Index step) const { return data_->time(step); }
  /// The most numbers that the state has had, on all ranks together. They are doubles.
  Index peak_numbers() const { return data_->state().peak_numbers; }

 protected:
  explicit IncrementalBase(std::unique_ptr<History> history) : data_(std::move(history)) {}
  History& history() const { return *data_; }

 private:
  friend struct Access;
  std::unique_ptr<History> data_;
};

template <class X>
Extents extents_of(const X& x) {
  return tensor_of<typename X::memory_space::execution_space>(x).extents;
}

}  // namespace detail

/// One Tucker decomposition of all steps of a run, which are given one by one.
template <class T, class MemorySpace>
class IncrementalTucker : public detail::IncrementalBase<T, MemorySpace> {
 public:
  /// Only the shape of `step` is read. The target is a Tolerance, whose cap counts time first.
  template <class Exec, class X>
  IncrementalTucker(const Exec& exec, const X& step, const Target& target,
                    const Options& options = {})
      : IncrementalTucker(
            std::make_unique<detail::History>(detail::devices_of(exec), nullptr, Extents())) {
    this->history().start(detail::extents_of(step), std::is_same_v<T, float>, target, options);
  }

  /// Of all steps so far, with time as its first mode. Its error is a proven bound.
  Tucker<T, MemorySpace> result() const {
    return detail::Access::make<Tucker<T, MemorySpace>>(this->history().template result<T>());
  }

 private:
  friend struct detail::Access;
  explicit IncrementalTucker(std::unique_ptr<detail::History> resumed)
      : detail::IncrementalBase<T, MemorySpace>(std::move(resumed)) {}
};

template <class Exec, class X, class... Rest>
IncrementalTucker(const Exec&, const X&, const Rest&...)
    -> IncrementalTucker<ScalarOf<X>, typename Exec::memory_space>;

}  // namespace pintuck
