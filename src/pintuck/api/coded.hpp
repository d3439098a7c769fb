#pragma once

#include "pintuck/api/function_tensor.hpp"
#include "pintuck/codec/codec.hpp"

namespace pintuck {

/// Codes a View, TensorRef or FunctionTensor to a MaxError, Rmse, Psnr, Tolerance or Ranks. NaN is
/// a missing entry. The bytes are those of a .ptk file.
template <class Exec, class X>
std::vector<std::byte> encode(const Exec& exec, const X& tensor, const Target& target,
                              const Options& options = {}) {
  using T = detail::CheckedScalar<Exec, X>;
  const auto device = detail::make_device<T>(exec);
  auto source = detail::source_of(exec, *device, tensor);
  return detail::encode_source<T>(detail::devices_of(exec), source, target, options);
}

/// Writes the whole tensor, or with `offsets` the block of out's shape that starts there.
template <class Exec, class X>
void decode(const Exec& exec, const std::byte* stream, std::size_t size, const X& out,
            const Extents& offsets = {}) {
  static_assert(!std::is_const_v<typename X::value_type>, "pintuck: the output must be writable");
  detail::decode_tensor(detail::devices_of(exec), stream, size, detail::tensor_of<Exec>(out),
                        offsets);
}

template <class Exec, class X>
void decode(const Exec& exec, const std::vector<std::byte>& stream, const X& out,
            const Extents& offsets = {}) {
  decode(exec, stream.data(), stream.size(), out, offsets);
}

}  // namespace pintuck
