#pragma once

#include "pintuck/api/function_tensor.hpp"
#include "pintuck/api/result.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/prepare/with_holes.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck {

template <class Exec, class X>
using TuckerOf = Tucker<ScalarOf<X>, typename Exec::memory_space>;
template <class Exec, class X>
using HTuckerOf = HTucker<ScalarOf<X>, typename Exec::memory_space>;

/// Compresses a View or a TensorRef of any layout, or a FunctionTensor, to `Ranks` or to a
/// `Tolerance`.
template <class Exec, class X>
auto tucker(const Exec& exec, const X& tensor, const Target& target, const Options& options = {}) {
  const auto device = detail::make_device<detail::CheckedScalar<Exec, X>>(exec);
  auto source = detail::source_of(exec, *device, tensor);
  return detail::Access::make<TuckerOf<Exec, X>>(detail::decompose_tucker(source, target, options));
}

template <class Exec, class X>
auto htucker(const Exec& exec, const X& tensor, const Target& target, const Tree& tree = {},
             const Options& options = {}) {
  const auto device = detail::make_device<detail::CheckedScalar<Exec, X>>(exec);
  auto source = detail::source_of(exec, *device, tensor);
  return detail::Access::make<HTuckerOf<Exec, X>>(
      detail::decompose_htucker(source, target, tree, options));
}

/// For doubles with NaN for missing entries. The result fills them in, and its error counts the
/// others.
template <class Exec, class X>
auto tucker_of_valid(const Exec& exec, const X& tensor, const Target& target,
                     const Options& options = {}) {
  static_assert(std::is_same_v<ScalarOf<X>, double>, "pintuck: missing entries need doubles");
  return detail::with_source(exec, tensor, [&](auto& source) {
    return detail::Access::make<TuckerOf<Exec, X>>(
        *detail::decompose_valid_entries(source, target, options, {}).tucker());
  });
}

template <class Exec, class X>
auto htucker_of_valid(const Exec& exec, const X& tensor, const Target& target,
                      const Tree& tree = {}, const Options& options = {}) {
  static_assert(std::is_same_v<ScalarOf<X>, double>, "pintuck: missing entries need doubles");
  return detail::with_source(exec, tensor, [&](auto& source) {
    return detail::Access::make<HTuckerOf<Exec, X>>(
        *detail::decompose_valid_entries(source, target, options, tree).htucker());
  });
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
