#pragma once

// Floats and doubles that stand for other types. An integer is a whole number. A complex number,
// and a 64-bit integer that a double cannot hold, is a pair along a last mode of length 2.

#include "pintuck/codec/encoder.hpp"

namespace pintuck::detail::codec {

/// The pair is the upper 32 bits and the lower, and nothing of it may be lost.
inline constexpr std::string_view in_halves = " in halves";

bool is_integer_type(const std::string& value_type);
inline bool is_complex_type(const std::string& value_type) {
  return value_type.rfind("complex", 0) == 0;
}
inline bool is_in_halves(const std::string& value_type) {
  return value_type.find(in_halves) != std::string::npos;
}
inline bool comes_in_pairs(const std::string& value_type) {
  return is_complex_type(value_type) || is_in_halves(value_type);
}

/// Makes the job's target hold for values of that type, such as "int16" or "complex64".
void adapt_to_type(Job& job, const std::string& value_type, const Extents& shape,
                   Index bytes_of_a_real);

}  // namespace pintuck::detail::codec
