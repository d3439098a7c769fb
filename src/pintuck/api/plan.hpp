#pragma once

#include <optional>

#include "pintuck/api/decompose.hpp"

namespace pintuck {

/// Tucker compression of one tensor after another, of one shape and layout, in a kept workspace.
template <class Exec, class T>
class Plan {
 public:
  using Result = Tucker<T, typename Exec::memory_space>;

  /// Only the shape and the strides of `example` are read.
  template <class X>
  Plan(const Exec& exec, const X& example, Target target, Options options = {})
      : exec_(exec), target_(std::move(target)), options_(std::move(options)) {
    const detail::Tensor<T> tensor = detail::tensor_of<Exec>(example);
    shape_ = tensor.extents;
    workspace_ = detail::predict_workspace(device_->traits(), tensor, target_, options_);
  }
  /// A copy gets a workspace of its own.
  Plan(const Plan& other)
      : exec_(other.exec_),
        target_(other.target_),
        options_(other.options_),
        shape_(other.shape_),
        workspace_(other.workspace_) {}
  Plan(Plan&&) = default;  // NOLINT(performance-noexcept-move-constructor): as Exec's
  Plan& operator=(const Plan& other) {
    if (this != &other) *this = Plan(other);
    return *this;
  }
  Plan& operator=(Plan&&) = default;  // NOLINT(performance-noexcept-move-constructor)
  ~Plan() = default;

  /// The bytes of Views that the plan holds, its result included. With `Ranks` this is known before
  /// the first call; with a `Tolerance` it depends on the data, and is 0 until then.
  Index workspace_bytes() const {
    if (reserved_) return device_->held_bytes();
    Index entries = 0;
    for (const detail::BufferShape& buffer : workspace_) entries += buffer.rows * buffer.columns;
    return entries * Index{sizeof(T)};
  }

  /// The result lives until the next call. Copy it to keep it; that call then allocates a new one.
  template <class X>
  const Result& operator()(const X& tensor) {
    detail::MemorySource<T> source(*device_, detail::tensor_of<Exec>(tensor));
    detail::check_same_shape(shape_, source.shape());
    if (!std::exchange(reserved_, true)) {
      device_->keep_buffers();
      device_->reserve(workspace_);
    }
    result_.reset();
    result_.emplace(
        detail::Access::make<Result>(detail::decompose_tucker(source, target_, options_)));
    device_->drop_idle_buffers();
    return *result_;
  }

 private:
  Exec exec_;
  detail::DeviceHandle<T> device_ = detail::make_device<T>(exec_);
  Target target_;
  Options options_;
  Extents shape_;
  std::vector<detail::BufferShape> workspace_;
  bool reserved_ = false;
  std::optional<Result> result_;
};

template <class Exec, class X, class... Rest>
Plan(const Exec&, const X&, const Rest&...) -> Plan<Exec, ScalarOf<X>>;

}  // namespace pintuck
