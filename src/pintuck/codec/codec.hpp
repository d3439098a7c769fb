#pragma once

// Between tensors and streams in memory: what <pintuck/api/coded.hpp> calls.

#include <cstddef>

#include "pintuck/core/report.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck {

/// What a coded stream says of itself.
struct StreamInfo {
  Extents shape;
  bool float32 = false;
  Index missing = 0;
  Report report;
};

/// Reads only the stream's directory.
StreamInfo inspect(const std::byte* stream, std::size_t size);
inline StreamInfo inspect(const std::vector<std::byte>& stream) {
  return inspect(stream.data(), stream.size());
}

namespace detail {

template <class T>
std::vector<std::byte> encode_source(const Devices& devices, Source<T>& source,
                                     const Target& target, const Options& options,
                                     bool from_wavelets = false);

template <class T>
void decode_tensor(const Devices& devices, const std::byte* stream, std::size_t size,
                   const Tensor<T>& out, const Extents& offsets);

}  // namespace detail
}  // namespace pintuck
