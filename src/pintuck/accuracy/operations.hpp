#pragma once

// What keeps the operations on either format right at any scale.

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/core/approximation.hpp"

namespace pintuck::detail {

/// An upper bound on the 2-norm of a matrix, which is tight unless both its sides are long.
template <class T>
double gain_of(Device<T>& device, const Tensor<T>& matrix);

inline bool is_near_one(double norm) {
  constexpr int safe_exponent = 16;
  return norm > 0 && std::abs(std::log2(norm)) < safe_exponent;
}

/// inner(a, b), on copies that are scaled so that no product leaves the range of T.
template <class T, class Result, class Inner>
double safe_inner(Device<T>& device, Result a, Result b, const Inner& inner) {
  int exponent = 0;
  for (Result* t : {&a, &b}) {
    if (is_near_one(safe_norm(device, t->norm_carrier()))) continue;
    const Normalized<T> safe = normalized(device, t->norm_carrier());
    t->norm_carrier() = safe.tensor;
    exponent -= std::ilogb(safe.scale);
  }
  return std::ldexp(inner(a, b), exponent);
}

/// Returns operation(`t`, or a copy that is scaled near 1), scaled back. Its figure
/// counts from `t` itself.
template <class T, class Result, class Operation>
Result at_safe_scale(Device<T>& device, Result t, const Operation& operation) {
  for (std::vector<double>& values : t.report.singular_values) values.clear();
  t.error = ErrorFigure::exact(safe_norm(device, t.norm_carrier(), t.holders()));
  if (is_near_one(t.error.norm())) return operation(t);
  const Normalized<T> safe = normalized(device, t.norm_carrier(), t.holders());
  t.norm_carrier() = safe.tensor;
  t.error = ErrorFigure::exact(safe_norm(device, safe.tensor, t.holders()));
  Result result = operation(t);
  unscale(device, result, safe.scale);
  return result;
}

/// The norm of the result of an operation. Throws if T cannot hold that result.
template <class T, class Result>
double checked_norm(Device<T>& device, const Result& t) {
  double norm = HUGE_VAL;
  try {
    norm = safe_norm(device, t.norm_carrier(), t.holders());
  } catch (const NonFiniteValue&) {
    // The operands were finite, so the result has overflowed.
  }
  // A tiny norm is no fault here: a difference may cancel.
  if (norm > 1) check_representable<T>(norm, 1);
  return norm;
}

}  // namespace pintuck::detail
