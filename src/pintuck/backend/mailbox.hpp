#pragma once

#include <cstring>
#include <functional>
#include <vector>

#include "pintuck/backend/spares.hpp"
#include "pintuck/core/device.hpp"
#include "pintuck/kernels/team/flat_view.hpp"

namespace pintuck::detail {

/// Pinned host memory for small copies and for the sums of kernels. A copy to or from ordinary
/// memory makes the host wait each time; through this, many share one wait.
template <class Exec>
class Mailbox {
 public:
  explicit Mailbox(const Exec& exec) : exec_(exec) {}
  Mailbox(const Mailbox&) = delete;
  Mailbox& operator=(const Mailbox&) = delete;
  ~Mailbox() {
    if (used_ > 0) fence(exec_);
  }

  void wait() {
    fence(exec_);
    used_ = 0;
    for (const auto& delivery : std::exchange(deliveries_, {})) delivery();
  }

  /// Room that a kernel fills, and that `deliver` reads in the next wait.
  template <class Value, class Deliver>
  Value* expect(Index n, const Deliver& deliver) {
    auto* room = take<Value>(n);
    deliveries_.emplace_back([=] { deliver(room); });
    return room;
  }

  /// `from` may change as soon as this returns.
  template <class Value>
  void send(const Value* from, Value* to, Index n) {
    if (!is_small<Value>(n)) return copy<Memory, Kokkos::HostSpace>(to, from, n), wait();
    auto* room = take<Value>(n);
    std::copy_n(from, n, room);
    copy<Memory, Pinned>(to, room, n);
  }

  /// `to` is written by the end of the next wait.
  template <class Value>
  void fetch(const Value* from, Value* to, Index n) {
    if (!is_small<Value>(n)) return copy<Kokkos::HostSpace, Memory>(to, from, n);
    copy<Pinned, Memory>(expect<Value>(n, [=](const Value* room) { std::copy_n(room, n, to); }),
                         from, n);
  }

 private:
  using Memory = typename Exec::memory_space;
  using Pinned = PinnedSpace<Memory>;
  using Storage = Kokkos::View<char*, Pinned>;
  static constexpr Index capacity = mailbox_bytes;

  template <class Value>
  static bool is_small(Index n) {
    return n * Index{sizeof(Value)} <= capacity / 2;
  }

  template <class Value>
  Value* take(Index n) {
    constexpr Index line = 64;
    const Index bytes = ceil_div(n * Index{sizeof(Value)}, line) * line;
    const Index size = storage_ ? static_cast<Index>(storage_->size()) : 0;
    if (used_ > 0 && used_ + bytes > size) wait();
    if (bytes > size || size == 0) {
      const Index wanted = std::max(bytes, Index{capacity});
      storage_ = Spares<Storage>::take(exec_, wanted, [&] {
        return std::make_shared<Storage>(
            Kokkos::view_alloc(Kokkos::WithoutInitializing, std::string("pintuck::mailbox")),
            wanted);
      });
    }
    return reinterpret_cast<Value*>(storage_->data() + std::exchange(used_, used_ + bytes));
  }

  template <class To, class From, class Value>
  void copy(Value* to, const Value* from, Index n) {
    using Unmanaged = Kokkos::MemoryTraits<Kokkos::Unmanaged>;
    if constexpr (std::is_same_v<Memory, Kokkos::HostSpace>) {
      fence(exec_);
      std::copy_n(from, n, to);
    } else {
      Kokkos::deep_copy(exec_, Kokkos::View<Value*, Kokkos::LayoutLeft, To, Unmanaged>(to, n),
                        Kokkos::View<const Value*, Kokkos::LayoutLeft, From, Unmanaged>(from, n));
    }
  }

  Exec exec_;
  std::shared_ptr<Storage> storage_;
  Index used_ = 0;
  std::vector<std::function<void()>> deliveries_;
};

}  // namespace pintuck::detail
