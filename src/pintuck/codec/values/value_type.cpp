#include "pintuck/codec/values/value_type.hpp"

#include "pintuck/core/error.hpp"

namespace pintuck {
namespace {

constexpr std::string_view halves_suffix = " in halves";

}  // namespace

ValueType::ValueType(const std::string& label) {
  if (label.empty()) return;
  const std::size_t end = label.find(halves_suffix);
  *this = of(detail::ScalarType::parse(label.substr(0, end)));
  keep(end == std::string::npos ? 0 : HUGE_VAL);
  if (!is_kept || this->label() != label)
    detail::reject("the type '", label, "' is no integer type, and no complex one");
}

ValueType ValueType::of(const detail::ScalarType& stored) {
  ValueType type;
  type.stored = stored;
  type.in_floats = stored.part().is_narrow_float();
  type.is_kept = type.is_complex();
  return type;
}

void ValueType::keep(double largest) {
  if (stored.part().kind == 'f') return;
  is_kept = true;
  in_floats = stored.bytes <= 2;
  in_halves = stored.bytes == 8 && largest >= 0x1p53;
}

ValueType ValueType::in_reals(bool are_floats) const {
  if (is_complex() && are_floats != in_floats)
    detail::reject("the type '", label(), "' is no complex one of these reals");
  ValueType type = *this;
  type.in_floats = are_floats;
  if (are_floats && stored.kind == 'f') type.stored.bytes = std::min(stored.bytes, 4);
  return type;
}

ValueType ValueType::as_it_comes_back() const {
  ValueType type = ValueType(label()).in_reals(in_floats);
  type.range = range;
  return type;
}

std::string ValueType::label() const {
  return is_kept ? detail::text(stored.name(), in_halves ? halves_suffix : "") : "";
}

std::string ValueType::name() const {
  if (!is_kept) return in_floats ? "float32" : "float64";
  return stored.name() + (in_halves ? " beyond 2^53" : "");
}

}  // namespace pintuck
