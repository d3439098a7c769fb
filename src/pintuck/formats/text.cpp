#include "pintuck/formats/text.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstring>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {
namespace {

void replace_all(std::string& text, const std::string& from, const std::string& to) {
  std::string result;
  std::size_t done = 0;
  for (std::size_t at = 0; (at = text.find(from, done)) != std::string::npos;
       done = at + from.size()) {
    result.append(text, done, at - done).append(to);
  }
  text = result.append(text, done);
}

template <class Number>
std::optional<Number> number_in(const std::string& text) {
  const char* end = text.data() + text.size();
  const bool plus = text.size() > 1 && text[0] == '+' && text[1] != '-';
  Number value{};
  const auto [stop, error] = std::from_chars(text.data() + (plus ? 1 : 0), end, value);
  if (error != std::errc() || stop != end) return std::nullopt;
  return value;
}

Slice parse_slice(const std::string& item, Index extent, int mode) {
  std::vector<std::optional<Index>> parts;
  for (const std::string& part : split(item, ':')) {
    parts.push_back(number_in<Index>(trimmed(part)));
    if ((!parts.back() && !trimmed(part).empty()) || parts.size() > 3 || item.empty()) {
      reject("'", item, "' is neither an index nor a slice start:stop:step");
    }
  }
  if (parts.size() == 1) {
    const Index index = *parts[0];
    if (index < -extent || index >= extent) {
      reject("the index ", index, " is outside mode ", mode, ", which has ", extent, " entries");
    }
    return {index < 0 ? index + extent : index, 1, 1, true};
  }
  const Index step = std::clamp(parts.size() == 3 ? parts[2].value_or(1) : 1, -extent, extent);
  if (step == 0) reject("the slice '", item, "' has a step of 0");
  const Index low = step > 0 ? 0 : -1;
  const Index high = low + extent;
  const auto bound = [&](std::optional<Index> value, Index otherwise) {
    return value ? std::clamp(*value < 0 ? *value + extent : *value, low, high) : otherwise;
  };
  const Index start = bound(parts[0], step > 0 ? low : high);
  const Index span = (bound(parts[1], step > 0 ? high : low) - start) * (step > 0 ? 1 : -1);
  if (span <= 0)
    reject("the slice '", item, "' selects none of the ", extent, " entries of mode ", mode);
  return {start, step, (span - 1) / std::abs(step) + 1, false};
}

/// The length of the valid, printable UTF-8 character at `at`, or 0.
std::size_t printable_length(const std::string& text, std::size_t at) {
  const auto lead = static_cast<unsigned char>(text[at]);
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7f ? 1 : 0;
  const std::size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || at + length > text.size()) return 0;
  unsigned code = lead & (0x7fU >> length);
  for (std::size_t i = 1; i < length; ++i) {
    const auto next = static_cast<unsigned char>(text[at + i]);
    if ((next & 0xc0U) != 0x80) return 0;
    code = (code << 6) | (next & 0x3fU);
  }
  const unsigned least = length == 2 ? 0xa0 : length == 3 ? 0x800 : 0x10000;
  const bool reorders = (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  const bool no_character =
      (code >= 0xd800 && code <= 0xdfff) || code > 0x10ffff || (code | 1U) == 0xffff;
  return code < least || reorders || no_character ? 0 : length;
}

std::string from_utf16(const std::string& bytes, bool big_endian) {
  std::string text;
  unsigned high = 0;
  for (std::size_t at = 2; at + 1 < bytes.size(); at += 2) {
    unsigned code = static_cast<unsigned char>(bytes[at + (big_endian ? 0 : 1)]) * 256U +
                    static_cast<unsigned char>(bytes[at + (big_endian ? 1 : 0)]);
    if (code >> 10 == 0x36) {
      high = code & 0x3ffU;
      continue;
    }
    if (code >> 10 == 0x37) code = 0x10000 + (high << 10) + (code & 0x3ffU);
    const int extra = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    text += static_cast<char>(extra == 0 ? code : (0xff80U >> extra) | (code >> (6 * extra)));
    for (int i = extra - 1; i >= 0; --i)
      text += static_cast<char>(0x80U | ((code >> (6 * i)) & 0x3fU));
  }
  return text;
}

}  // namespace

double parse_real(const std::string& text, const std::string& what) {
  const std::optional<double> value = number_in<double>(trimmed(text));
  if (!value || !std::isfinite(*value)) reject(what, " must be a number, got '", text, "'");
  return *value;
}

Selection parse_selection(const std::string& text, const Extents& shape) {
  std::string list = trimmed(text);
  if (list.size() >= 2 && list.front() == '[' && list.back() == ']')
    list = list.substr(1, list.size() - 2);
  std::vector<std::string> items = split(list, ',');
  for (std::string& item : items) item = trimmed(item);
  if (items.back().empty()) items.pop_back();
  auto rest = std::find(items.begin(), items.end(), "...");
  if (rest != items.end()) rest = items.erase(rest);
  if (items.size() > shape.size()) {
    reject("the slice '", text, "' has ", items.size(), " parts, but there are ", shape.size(),
           " modes");
  }
  items.insert(rest, shape.size() - items.size(), ":");
  Selection selection;
  for (int k = 0; k < count(shape); ++k) selection.push_back(parse_slice(items[k], shape[k], k));
  return selection;
}

Extents lengths_of(const Selection& selection) {
  Extents lengths;
  for (const Slice& slice : selection) lengths.push_back(slice.length);
  return lengths;
}

Modes kept_modes(const Selection& selection) {
  Modes modes;
  for (int k = 0; k < count(selection); ++k) {
    if (!selection[k].dropped) modes.push_back(k);
  }
  return modes;
}

std::string trimmed(const std::string& text) {
  const char* spaces = " \t\r\n\f\v";
  const std::size_t first = text.find_first_not_of(spaces);
  return first == std::string::npos ? ""
                                    : text.substr(first, text.find_last_not_of(spaces) + 1 - first);
}

std::string lowercase(std::string text) {
  for (char& c : text) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return text;
}

std::vector<std::string> split(const std::string& text, char separator) {
  std::vector<std::string> parts(1);
  for (const char c : text) {
    if (c == separator) {
      parts.emplace_back();
    } else {
      parts.back() += c;
    }
  }
  return parts;
}

std::vector<std::string> words_in(const std::string& text, const std::string& separators) {
  const std::string between = " \t\r\n" + separators;
  std::vector<std::string> words;
  for (std::size_t end = 0, at = 0;
       (at = text.find_first_not_of(between, end)) != std::string::npos;) {
    end = text.find_first_of(between, at);
    words.push_back(text.substr(at, end - at));
  }
  return words;
}

std::vector<std::string> lines_of(std::string contents) {
  const std::string mark = contents.substr(0, 2);
  if (mark == "\xff\xfe" || mark == "\xfe\xff") contents = from_utf16(contents, mark[0] == '\xfe');
  replace_all(contents, "\ufeff", "");
  replace_all(contents, "\u00a0", " ");
  replace_all(contents, "\r\n", "\n");
  replace_all(contents, "\r", "\n");
  return split(contents, '\n');
}

}  // namespace pintuck::detail

namespace pintuck::io {

using namespace detail;

Extents parse_integers(const std::string& text, const std::string& what) {
  std::string list = trimmed(text);
  if (list.size() > 2 && std::strchr("([", list.front()) != nullptr &&
      std::strchr(")]", list.back()) != nullptr) {
    list = list.substr(1, list.size() - 2);
  }
  for (const char* times : {"x", "X", "\u00d7"}) replace_all(list, times, ",");
  for (const char* space : {"\t", "\u00a0"}) replace_all(list, space, " ");
  Extents values;
  for (const std::string& item : split(list, ',')) {
    for (const std::string& word : split(trimmed(item), ' ')) {
      if (word.empty() && !trimmed(item).empty()) continue;
      const std::optional<Index> value = number_in<Index>(word);
      if (!value) reject(what, " must be whole numbers such as 5,5,5 or 5x5x5, got '", text, "'");
      values.push_back(*value);
    }
  }
  return values;
}

Modes parse_modes(const std::string& text, const std::string& what) {
  Modes modes;
  for (const Index mode : parse_integers(text, what)) {
    if (mode < 0 || mode >= max_order) reject(what, " names mode ", mode, ", which cannot exist");
    modes.push_back(static_cast<int>(mode));
  }
  return modes;
}

Index parse_bytes(const std::string& text) {
  std::string number = lowercase(trimmed(text));
  for (const char suffix : {'b', 'i'}) {
    if (!number.empty() && number.back() == suffix) number.pop_back();
  }
  const std::size_t unit =
      number.empty() ? std::string::npos : std::string("kmgt").find(number.back());
  if (unit != std::string::npos) number.pop_back();
  const double bytes = std::ldexp(number_in<double>(trimmed(number)).value_or(0),
                                  unit == std::string::npos ? 0 : 10 * static_cast<int>(unit + 1));
  if (!(bytes >= 1 && bytes < 4e18)) reject("a size must look like 512M or 4GB, got '", text, "'");
  return static_cast<Index>(bytes);
}

std::string printable(const std::string& text) {
  std::string shown;
  for (std::size_t at = 0; at < text.size();) {
    const std::size_t length = printable_length(text, at);
    const auto byte = static_cast<unsigned char>(text[at]);
    const char* digits = "0123456789abcdef";
    shown += length > 0 ? text.substr(at, length)
                        : std::string{'\\', 'x', digits[byte / 16], digits[byte % 16]};
    at += std::max<std::size_t>(length, 1);
  }
  return shown;
}

}  // namespace pintuck::io
