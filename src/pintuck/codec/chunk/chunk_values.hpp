#pragma once

// Between a chunk's bytes, in the file's type and byte order, and floats or doubles.

#include <cstdint>
#include <cstring>

#include "pintuck/codec/values/value_type.hpp"

namespace pintuck::detail::codec {

/// Calls visit(a stored number).
template <class Visit>
void with_types(const ScalarType& type, const Visit& visit) {
  const auto of_either_sign = [&](auto integer) {
    type.kind == 'u' ? visit(std::make_unsigned_t<decltype(integer)>{}) : visit(integer);
  };
  if (type.kind == 'f') return type.bytes == 4 ? visit(float{}) : visit(double{});
  if (type.bytes == 1) return of_either_sign(std::int8_t{});
  if (type.bytes == 2) return of_either_sign(std::int16_t{});
  if (type.bytes == 4) return of_either_sign(std::int32_t{});
  of_either_sign(std::int64_t{});
}

template <class Stored>
Stored in_the_other_order(const ScalarType& type, Stored value) {
  if (type.swapped)
    std::reverse(reinterpret_cast<char*>(&value), reinterpret_cast<char*>(&value + 1));
  return value;
}

/// An integer that a double cannot hold becomes NaN, so that it is set aside.
template <class T>
void load_values(const ScalarType& type, const void* from, Index n, T* to) {
  with_types(type, [&](auto stored) {
    for (Index i = 0; i < n; ++i) {
      std::memcpy(&stored, static_cast<const char*>(from) + i * sizeof stored, sizeof stored);
      to[i] = static_cast<T>(in_the_other_order(type, stored));
      if (std::is_integral_v<decltype(stored)> && std::abs(to[i]) >= 0x1p53) to[i] = NAN;
    }
  });
}

template <class T>
void store_values(const ScalarType& type, const T* from, Index n, void* to) {
  with_types(type, [&](auto stored) {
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
      stored = in_the_other_order(type, stored);
      std::memcpy(static_cast<char*>(to) + i * sizeof stored, &stored, sizeof stored);
    }
  });
}

}  // namespace pintuck::detail::codec
