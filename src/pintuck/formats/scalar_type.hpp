#pragma once

#include <string>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// How a file stores one number.
struct ScalarType {
  char kind = 'f';  ///< as in NumPy: f, i, u or b
  int bytes = 8;
  bool swapped = false;  ///< in the other byte order than this machine's

  /// NumPy's spellings: "float32", "f4", ">i2"; and "float" and "double" as in C.
  static ScalarType parse(const std::string& name);
  std::string name() const;
  /// Whether float32 holds every value.
  bool is_narrow_float() const { return kind == 'f' && bytes <= 4; }
  void to_double(const char* from, Index n, double* to) const;
};

bool is_little_endian();

}  // namespace pintuck::detail
