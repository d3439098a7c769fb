#pragma once

#include "pintuck/api/function_tensor.hpp"
#include "pintuck/api/series_state.hpp"

namespace pintuck {

/// A .ptk file that takes one time step after another, each within the target.
class Series {
 public:
  /// Creates the file, or carries on after the last step that was flushed.
  Series(const std::string& path, const Target& target) : Series(path, target, nullptr) {}

  template <class Exec, class X>
  void append(const Exec& exec, const X& step) {
    append_block(exec, step, {}, {});
  }
  /// Once this returns, the steps so far survive a kill. The destructor flushes too, but cannot
  /// report a failure.
  void flush() { state_->flush(); }
  Index steps() const { return state_->steps(); }

  /// Writes one step, or with `offsets` the block of out's shape that starts there.
  template <class Exec, class X>
  void read(const Exec& exec, Index step, const X& out, const Extents& offsets = {}) const {
    static_assert(!std::is_const_v<typename X::value_type>, "pintuck: the output must be writable");
    state_->read(detail::devices_of(exec), step, detail::tensor_of<Exec>(out), offsets);
  }

 protected:
  Series(const std::string& path, const Target& target, std::shared_ptr<detail::Peers> peers)
      : state_(std::make_unique<detail::SeriesState>(path, target, std::move(peers))) {}

  template <class Exec, class X>
  void append_block(const Exec& exec, const X& block, const Extents& shape,
                    const Extents& offsets) {
    const auto device = detail::make_device<detail::CheckedScalar<Exec, X>>(exec);
    auto source = detail::source_of(exec, *device, block);
    state_->append(detail::devices_of(exec), source, shape, offsets);
  }

 private:
  std::unique_ptr<detail::SeriesState> state_;
};

}  // namespace pintuck
