#pragma once

#include "pintuck/api/tensor_ref.hpp"
#include "pintuck/codec/codec.hpp"

namespace pintuck {

/// Codes a View or a TensorRef to a MaxError, Rmse, Psnr, Tolerance or Ranks. NaN is a missing
/// entry. The bytes are those of a .ptk file.
template <class Exec, class X>
std::vector<std::byte> encode(const Exec& exec, const X& tensor, const Target& target,
                              const Options& options = {}) {
  return detail::encode_tensor(detail::devices_of(exec), detail::tensor_of<Exec>(tensor), target,
                               options);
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
