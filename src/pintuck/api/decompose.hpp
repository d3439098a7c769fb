#pragma once

#include "pintuck/api/function_tensor.hpp"
#include "pintuck/api/result.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/prepare/decompose_model.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck {

template <class Exec, class X>
using TuckerOf = Tucker<ScalarOf<X>, typename Exec::memory_space>;
template <class Exec, class X>
using HTuckerOf = HTucker<ScalarOf<X>, typename Exec::memory_space>;

namespace detail {

template <class Exec, class X>
auto model_of(const Exec& exec, const X& tensor, const Target& target, const Options& options,
              const std::optional<Tree>& tree) {
  const auto device = make_device<CheckedScalar<Exec, X>>(exec);
  auto source = source_of(exec, *device, tensor);
  return decompose_model(devices_of(exec), source, target, options, tree);
}

}  // namespace detail

/// Compresses a View or a TensorRef of any layout, or a FunctionTensor, to `Ranks` or to a
/// `Tolerance`.
template <class Exec, class X>
auto tucker(const Exec& exec, const X& tensor, const Target& target, const Options& options = {}) {
  return detail::Access::make<TuckerOf<Exec, X>>(
      *detail::model_of(exec, tensor, target, options, std::nullopt).tucker());
}

template <class Exec, class X>
auto htucker(const Exec& exec, const X& tensor, const Target& target, const Tree& tree = {},
             const Options& options = {}) {
  return detail::Access::make<HTuckerOf<Exec, X>>(
      *detail::model_of(exec, tensor, target, options, tree).htucker());
}

/// These two set `options.missing`.
template <class Exec, class X>
auto tucker_of_valid(const Exec& exec, const X& tensor, const Target& target,
                     Options options = {}) {
  options.missing = true;
  return pintuck::tucker(exec, tensor, target, options);
}

template <class Exec, class X>
auto htucker_of_valid(const Exec& exec, const X& tensor, const Target& target,
                      const Tree& tree = {}, Options options = {}) {
  options.missing = true;
  return pintuck::htucker(exec, tensor, target, tree, options);
}

/// Lowers the error of `start` at its ranks by HOOI. A sweep takes a pass for each mode.
template <class Exec, class X>
auto refine(const Exec& exec, const X& tensor, const TuckerOf<Exec, X>& start, int sweeps = 1) {
  const auto device = detail::device_for(exec, start);
  auto source = detail::source_of(exec, *device, tensor);
  return detail::Access::make<TuckerOf<Exec, X>>(
      detail::refine(source, detail::data_of(start), sweeps));
}

/// New data in the factors of `t`: its core holds the coefficients, and its error is what they
/// miss. A free mode has no factor, and may have any length.
template <class Exec, class X>
auto project(const Exec& exec, const TuckerOf<Exec, X>& t, const X& tensor,
             const Modes& free_modes = {}) {
  return detail::with_source(exec, tensor, [&](auto& source) {
    return detail::Access::make<TuckerOf<Exec, X>>(
        detail::in_the_bases_of(source, detail::data_of(t), free_modes));
  });
}

}  // namespace pintuck
