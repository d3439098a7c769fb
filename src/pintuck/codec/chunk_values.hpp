#pragma once

// Between a chunk's bytes, in the file's type and byte order, and floats or doubles.

#include <cstring>

#include "pintuck/chunks.hpp"

namespace pintuck::detail::codec {

/// Calls visit(a stored number, a real that holds it).
template <class Visit>
void with_types(const ChunkFormat& format, const Visit& visit) {
  const auto of_either_sign = [&](auto integer, auto real) {
    format.is_unsigned ? visit(std::make_unsigned_t<decltype(integer)>{}, real)
                       : visit(integer, real);
  };
  if (format.integer_bytes == 1) return of_either_sign(std::int8_t{}, float{});
  if (format.integer_bytes == 2) return of_either_sign(std::int16_t{}, float{});
  if (format.integer_bytes == 4) return of_either_sign(std::int32_t{}, double{});
  if (format.integer_bytes == 8) return of_either_sign(std::int64_t{}, double{});
  format.float32 ? visit(float{}, float{}) : visit(double{}, double{});
}

inline bool is_coded_in_float(const ChunkFormat& format) {
  return format.integer_bytes > 0 ? format.integer_bytes <= 2 : format.float32;
}

template <class Stored>
Stored in_the_other_order(const ChunkFormat& format, Stored value) {
  if (format.big_endian != (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__))
    std::reverse(reinterpret_cast<char*>(&value), reinterpret_cast<char*>(&value + 1));
  return value;
}

/// An integer that a double cannot hold becomes NaN, so that it is set aside.
template <class T>
void load_values(const ChunkFormat& format, const void* from, Index n, T* to) {
  with_types(format, [&](auto stored, auto /*real*/) {
    for (Index i = 0; i < n; ++i) {
      std::memcpy(&stored, static_cast<const char*>(from) + i * sizeof stored, sizeof stored);
      to[i] = static_cast<T>(in_the_other_order(format, stored));
      if (std::is_integral_v<decltype(stored)> && std::abs(to[i]) >= 0x1p53) to[i] = NAN;
    }
  });
}

template <class T>
void store_values(const ChunkFormat& format, const T* from, Index n, void* to) {
  with_types(format, [&](auto stored, auto /*real*/) {
    using Stored = decltype(stored);
    using Limits = std::numeric_limits<Stored>;
    for (Index i = 0; i < n; ++i) {
      if constexpr (std::is_integral_v<Stored>) {
        stored = from[i] >= static_cast<T>(Limits::max())  ? Limits::max()
                 : from[i] > static_cast<T>(Limits::min()) ? static_cast<Stored>(from[i])
                                                           : Limits::min();
      } else {
        stored = static_cast<Stored>(from[i]);
      }
      stored = in_the_other_order(format, stored);
      std::memcpy(static_cast<char*>(to) + i * sizeof stored, &stored, sizeof stored);
    }
  });
}

}  // namespace pintuck::detail::codec
