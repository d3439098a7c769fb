#include "pintuck/formats/npy.hpp"

#include "pintuck/core/error.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

constexpr Index longest_header = Index{1} << 20;

/// What follows `key` and its colon in the header, a Python dictionary.
std::string value_of(const std::string& header, const std::string& key) {
  for (const char quote : {'\'', '"'}) {
    const std::size_t at = header.find(quote + key + quote);
    if (at == std::string::npos) continue;
    const std::string rest = trimmed(header.substr(at + key.size() + 2));
    if (rest.size() > 1 && rest[0] == ':') return trimmed(rest.substr(1));
  }
  fail("its header has no '", key, "'");
}

/// What lies between the first character of `value` and `closing`.
std::string inside(const std::string& value, char closing, const char* key) {
  const std::size_t end = value.find(closing, 1);
  if (end == std::string::npos) fail("the '", key, "' in its header is malformed");
  return value.substr(1, end - 1);
}

}  // namespace

RawFormat parse_npy_header(const std::string& start) {
  if (start.size() < 12) fail("it ends inside its header");
  const auto byte = [&](int at) {
    return static_cast<Index>(static_cast<unsigned char>(start[at]));
  };
  const Index version = byte(6);
  if (version < 1 || version > 3)
    fail("it has the .npy version ", version, ", and only 1 to 3 are known");
  const Index first = version == 1 ? 10 : 12;
  const Index length =
      byte(8) + (byte(9) << 8) + (version == 1 ? 0 : (byte(10) << 16) + (byte(11) << 24));
  if (first + length > static_cast<Index>(start.size()))
    fail("its header claims ", length, " bytes, which are not there");
  const std::string header = start.substr(first, length);

  RawFormat format;
  format.offset = first + length;
  const std::string type = value_of(header, "descr");
  if (type[0] != '\'' && type[0] != '"') fail("it holds a structured array; save one field of it");
  format.type = ScalarType::parse(inside(type, type[0], "descr"));
  const std::string order = value_of(header, "fortran_order");
  format.first_index_fastest = order.rfind("True", 0) == 0;
  if (!format.first_index_fastest && order.rfind("False", 0) != 0)
    fail("the 'fortran_order' in its header is malformed");
  const std::string tuple = value_of(header, "shape");
  if (tuple[0] != '(') fail("the 'shape' in its header is malformed");
  for (const std::string& item : split(inside(tuple, ')', "shape"), ',')) {
    std::string digits = trimmed(item);
    if (!digits.empty() && digits.back() == 'L') digits.pop_back();
    if (digits.empty()) continue;
    const Extents extent = parse_integers(digits, "the shape in its header");
    if (extent.size() != 1 || extent[0] < 0) fail("the 'shape' in its header is malformed");
    format.shape.push_back(extent[0]);
  }
  return format;
}

std::string npy_header(const Extents& shape, const ScalarType& type) {
  std::string dictionary = text("{'descr': '", is_little_endian() ? '<' : '>', type.kind,
                                type.bytes, "', 'fortran_order': False, 'shape': (",
                                join(shape, ", "), shape.size() == 1 ? ",), }" : "), }");
  dictionary.append(63 - (10 + dictionary.size()) % 64, ' ').push_back('\n');
  return std::string("\x93NUMPY\x01", 7) + '\0' + static_cast<char>(dictionary.size() % 256) +
         static_cast<char>(dictionary.size() / 256) + dictionary;
}

DatasetHandle open_npy(const std::string& path) {
  const std::string start = File(path, File::reading).read_text(0, longest_header);
  RawFormat format;
  try {
    format = parse_npy_header(start);
  } catch (const Error& error) {
    fail("cannot read '", path, "': ", error.what());
  }
  return open_raw(path, format);
}

}  // namespace pintuck::detail
