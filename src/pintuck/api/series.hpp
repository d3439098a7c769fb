#pragma once

#include "pintuck/api/function_tensor.hpp"
#include "pintuck/codec/series.hpp"

namespace pintuck {

/// A .ptk file that takes one time step after another, each within the target.
class Series {
 public:
  /// Creates the file, or carries on after the last step that was flushed, with the options that
  /// the series has.
  Series(const std::string& path, const Target& target, const Options& options = {})
      : Series(path, target, options, nullptr) {}
  /// Carries on with its target too.
  explicit Series(const std::string& path) : Series(path, Ranks()) {}

  /// `value_type` is as for an Encoder.
  template <class Exec, class X>
  void append(const Exec& exec, const X& step, std::optional<double> time = {},
              const ValueType& value_type = {}) {
    append_block(exec, step, {}, {}, time, value_type);
  }
  /// Of its steps, as `append` was given it; empty for reals.
  std::string value_type() const { return state_->type().value_or(ValueType()).label(); }
  /// Drops all but the first steps, for a run that starts again from one of them.
  void cut_back(Index steps) { state_->cut_back(steps); }
  /// What `append` was given.
  std::optional<double> time(Index step) const { return state_->time(step); }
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
  Series(const std::string& path, const Target& target, const Options& options,
         std::shared_ptr<detail::Peers> peers)
      : state_(std::make_unique<detail::codec::SeriesWriter>(path, Coding{target, options},
                                                             std::move(peers))) {}

  template <class Exec, class X>
  void append_block(const Exec& exec, const X& block, const Extents& shape, const Extents& offsets,
                    std::optional<double> time = {}, const ValueType& value_type = {}) {
    detail::with_source(exec, block, [&](auto& source) {
      state_->append(detail::devices_of(exec), source, value_type, shape, offsets, time);
    });
  }

 private:
  std::unique_ptr<detail::codec::SeriesWriter> state_;
};

}  // namespace pintuck
