#pragma once

#include <string>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// How a file stores one number.
struct ScalarType {
  char kind = 'f';  ///< as in NumPy: f, c, i, u or b
  int bytes = 8;
  bool swapped = false;  ///< in the other byte order than this machine's

  /// NumPy's spellings: "float32", "f4", ">i2"; and "float" and "double" as in C.
  static ScalarType parse(const std::string& name);
  std::string name() const;
  /// Whether float32 holds every value.
  bool is_narrow_float() const { return kind == 'f' && bytes <= 4; }
  /// Of a complex type, each part counts as a number.
  ScalarType part() const { return kind == 'c' ? ScalarType{'f', bytes / 2, swapped} : *this; }
  void to_double(const char* from, Index n, double* to) const;
  /// In this machine's byte order, for values that the type can hold.
  void from_double(const double* from, Index n, char* to) const;
};

bool is_little_endian();

inline void split_in_halves(std::uint64_t word, bool is_signed, double* halves) {
  halves[0] = static_cast<double>(is_signed ? static_cast<std::int64_t>(word) >> 32
                                            : static_cast<std::int64_t>(word >> 32));
  halves[1] = static_cast<std::uint32_t>(word);
}

}  // namespace pintuck::detail
