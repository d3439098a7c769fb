#include "pintuck/formats/decoding.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {

std::vector<double> numbers_in(const std::string& text) {
  std::vector<double> numbers;
  for (std::string word : words_in(text, ",")) {
    // As CDL and Fortran write them.
    if (word.size() > 1 && std::isalpha(word.back() & 0xff) != 0 &&
        std::isalpha(word[word.size() - 2] & 0xff) == 0 &&
        std::string("fFdDsSlLbB").find(word.back()) != std::string::npos)
      word.pop_back();
    std::replace_if(
        word.begin(), word.end(), [](char c) { return c == 'd' || c == 'D'; }, 'e');
    std::istringstream stream(word);
    stream.imbue(std::locale::classic());
    if (!(stream >> numbers.emplace_back()) || !stream.eof()) return {};
  }
  return numbers;
}

Decoding::Decoding(DatasetInfo& info, const Lookup& attribute, const Lookup& of_the_file,
                   std::optional<double> unwritten) {
  const ScalarType type = info.type.stored;
  if (lowercase(attribute("_Unsigned").text) == "true" && type.kind == 'i')
    wrap_ = std::ldexp(1.0, 8 * type.bytes);
  const auto as_stored = [&](double value) {
    if (type.is_narrow_float() && std::abs(value) <= std::numeric_limits<float>::max()) {
      return static_cast<double>(static_cast<float>(value));
    }
    return value < 0 ? value + wrap_ : value;
  };
  // Some files hold numbers as text, or name their fill once for all variables.
  const auto numbers = [&](const Lookup& lookup, const char* name) {
    Attribute found = lookup(name);
    const bool is_text = found.values.empty();
    if (is_text) found.values = numbers_in(found.text);
    if (!found.values.empty() && (is_text || &lookup == &of_the_file)) {
      info.notes.push_back(text("the ", &lookup == &of_the_file ? "global " : "",
                                is_text ? "text " : "", "attribute ", name, " = ", found.values[0],
                                " is taken as a number that applies to '", info.variable, "'"));
    }
    return found.values;
  };
  for (const Lookup* lookup : {&attribute, &of_the_file}) {
    for (const char* name : {"_FillValue", "missing_value"}) {
      for (const double fill : numbers(*lookup, name)) fills_.push_back(as_stored(fill));
    }
    if (fills_.empty()) continue;
    if (&attribute != lookup ||
        attribute("_FillValue").values.size() + attribute("missing_value").values.size() <
            fills_.size())
      info.notes.back() += ": entries of that value count as missing";
    break;
  }
  if (unwritten && wrap_ == 0 && attribute("_FillValue").values.empty())
    fills_.push_back(as_stored(*unwritten));
  for (const double scale : numbers(attribute, "scale_factor")) scale_ = scale;
  for (const double offset : numbers(attribute, "add_offset")) offset_ = offset;
  if (!std::isfinite(scale_) || !std::isfinite(offset_))
    fail("the scale_factor or add_offset of '", info.variable, "' is not finite");
  const bool packed = scale_ != 1 || offset_ != 0;

  // A bound counts in the stored numbers, unless it is a real number on packed integers.
  const auto set_bound = [&](const char* name, std::size_t index, double ValidRange::*bound) {
    const Attribute found = attribute(name);
    if (found.values.size() <= index || std::isnan(found.values[index])) return;
    if (packed && found.is_float && type.kind != 'f') {
      unpacked_range_.*bound = found.values[index];
    } else {
      stored_range_.*bound = as_stored(found.values[index]);
    }
  };
  set_bound("valid_min", 0, &ValidRange::low);
  set_bound("valid_max", 0, &ValidRange::high);
  set_bound("valid_range", 0, &ValidRange::low);
  set_bound("valid_range", 1, &ValidRange::high);
  info.type.in_floats = type.is_narrow_float() && !packed;
  info.type.scale = scale_;
  info.type.offset = offset_;
  info.type.range = unpacked_range_;
  if (scale_ != 0) {
    const auto [low, high] =
        std::minmax({stored_range_.low * scale_ + offset_, stored_range_.high * scale_ + offset_});
    info.type.range = {std::max(info.type.range.low, low), std::min(info.type.range.high, high)};
  }
  // Bounds in the wrong order leave no entry valid.
  if (stored_range_.low > stored_range_.high || info.type.range.low > info.type.range.high) {
    info.type.range = {};
    info.notes.push_back("the valid range of '" + info.variable +
                         "' is empty, so all its entries are missing");
  }
  active_ = packed || wrap_ != 0 || !fills_.empty() || std::isfinite(stored_range_.low) ||
            std::isfinite(stored_range_.high);
}

void Decoding::apply(double* values, Index n) const {
  if (!active_) return;
  const double missing = std::nan("");
  // Short stretches stay in the first-level cache from one simple loop to the next.
  constexpr Index stretch = 1024;
  for (double* first = values; first < values + n; first += std::min(stretch, values + n - first)) {
    double* const last = first + std::min(stretch, values + n - first);
    if (wrap_ != 0)
      std::transform(first, last, first, [&](double x) { return x < 0 ? x + wrap_ : x; });
    for (const double fill : fills_) {
      std::transform(first, last, first, [=](double x) { return x == fill ? missing : x; });
    }
    std::transform(first, last, first,
                   [=, stored = stored_range_, unpacked = unpacked_range_, scale = scale_,
                    offset = offset_](double x) {
                     const double y = x * scale + offset;
                     return x < stored.low || x > stored.high || y < unpacked.low ||
                                    y > unpacked.high
                                ? missing
                                : y;
                   });
  }
}

}  // namespace pintuck::detail
