#pragma once

#include <vector>

#include "pintuck/codec/values/scalar_type.hpp"
#include "pintuck/core/valid_range.hpp"

namespace pintuck {

/// What the floats or doubles that the coder sees stand for. An integer is a whole number. A
/// complex number, and a 64-bit integer that a double cannot hold, is a pair along a last mode of
/// length 2. Programs make one from a name; its members may change.
struct ValueType {
  detail::ScalarType stored;  ///< in the input
  bool in_floats = false;     ///< floats stand for the values, and not doubles
  bool is_kept = false;       ///< they come back in the stored type, and not as reals
  bool in_halves = false;     ///< the pair is the upper 32 bits and the lower, and loses nothing
  double scale = 1;           ///< a value is a stored number times this, plus the offset
  double offset = 0;
  detail::ValidRange range;
  std::vector<double> fills;  ///< among the numbers that the coder is given

  ValueType() = default;
  /// A type that is to come back, such as "int16" or "complex64". Empty for reals.
  ValueType(const std::string& label);                             // NOLINT(*-explicit-constructor)
  ValueType(const char* label) : ValueType(std::string(label)) {}  // NOLINT(*-explicit-constructor)
  /// Of an input of this type, which comes back as reals unless it is complex.
  static ValueType of(const detail::ScalarType& stored);
  /// Makes integers come back as such. `largest` is the size of the largest.
  void keep(double largest = 0);
  /// For the reals that a caller has brought. Throws if those cannot stand for this type.
  ValueType in_reals(bool are_floats) const;
  /// What a decoder gives.
  ValueType as_it_comes_back() const;

  /// As the constructor takes it, and as a stream has it.
  std::string label() const;
  /// Of what comes back, for messages.
  std::string name() const;
  bool is_complex() const { return stored.kind == 'c'; }
  bool is_whole() const { return is_kept && !is_complex(); }
  bool in_pairs() const { return is_complex() || in_halves; }
  /// That each of the reals took in the input.
  int width() const { return stored.bytes / (in_pairs() ? 2 : 1); }
  /// Such a number comes back exactly, and counts for nothing.
  bool is_special(double value) const {
    return !std::isfinite(value) || value < range.low || value > range.high ||
           std::find(fills.begin(), fills.end(), value) != fills.end();
  }
};

}  // namespace pintuck
