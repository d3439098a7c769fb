#include "pintuck/codec/values/scalar_type.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <map>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {
namespace {

struct Half {
  std::uint16_t bits;

  explicit operator double() const {
    const int exponent = (bits >> 10) & 31;
    const int fraction = bits & 1023;
    double size = fraction == 0 ? HUGE_VAL : std::nan("");
    if (exponent < 31)
      size = std::ldexp(exponent == 0 ? fraction : fraction + 1024, std::max(exponent, 1) - 25);
    return bits >> 15 == 0 ? size : -size;
  }
};

template <class Stored>
void convert(const char* from, Index n, bool swapped, double* to) {
  const auto read = [](const char* bytes) {
    Stored value;
    std::memcpy(&value, bytes, sizeof value);
    return static_cast<double>(value);
  };
  if (!swapped) {
    for (Index i = 0; i < n; ++i) to[i] = read(from + i * sizeof(Stored));
    return;
  }
  std::array<char, sizeof(Stored)> bytes{};
  for (Index i = 0; i < n; ++i) {
    std::reverse_copy(from + i * sizeof(Stored), from + (i + 1) * sizeof(Stored), bytes.begin());
    to[i] = read(bytes.data());
  }
}

using Converter = void (*)(const char*, Index, bool, double*);

Converter converter_for(const std::string& code) {
  // Never destroyed: HDF5 codes the chunks of open files while the process exits.
  static const auto& converters = *new std::map<std::string, Converter>{
      {"f2", convert<Half>},
      {"f4", convert<float>},
      {"f8", convert<double>},
      {"f" + std::to_string(sizeof(long double)), convert<long double>},
      {"i1", convert<std::int8_t>},
      {"i2", convert<std::int16_t>},
      {"i4", convert<std::int32_t>},
      {"i8", convert<std::int64_t>},
      {"u1", convert<std::uint8_t>},
      {"u2", convert<std::uint16_t>},
      {"u4", convert<std::uint32_t>},
      {"u8", convert<std::uint64_t>},
      {"b1", convert<std::uint8_t>}};
  const auto found = converters.find(code);
  return found == converters.end() ? nullptr : found->second;
}

}  // namespace

bool is_little_endian() { return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__; }

ScalarType ScalarType::parse(const std::string& name) {
  std::string code;
  std::remove_copy(name.begin(), name.end(), std::back_inserter(code), ' ');
  const char order = code.empty() ? ' ' : code[0];
  if (order == '<' || order == '>' || order == '=' || order == '|') code.erase(0, 1);
  if (code.size() > 3)
    std::transform(code.begin(), code.end(), code.begin(),
                   [](unsigned char letter) { return std::tolower(letter); });
  if (code == "double") code = "f8";
  if (code == "float" || code == "single") code = "f4";
  if (code == "bool") code = "b1";
  for (const std::string kind : {"float", "int", "uint"}) {
    for (const int bytes : {1, 2, 4, 8, 16}) {
      if (code == kind + std::to_string(8 * bytes)) code = kind[0] + std::to_string(bytes);
    }
  }
  const bool swapped = order == (is_little_endian() ? '>' : '<');
  if (code == "c8" || code == "complex64") return {'c', 8, swapped};
  if (code == "c16" || code == "complex128") return {'c', 16, swapped};
  if (code.rfind('O', 0) == 0) reject("the type '", name, "' holds Python objects, not numbers");
  if (converter_for(code) == nullptr) {
    reject("the type '", name, "' is not a number type such as float64, float32, int16 or >f4");
  }
  return {code[0], std::stoi(code.substr(1)), swapped};
}

std::string ScalarType::name() const {
  if (kind == 'b') return "bool";
  return (kind == 'f'   ? "float"
          : kind == 'c' ? "complex"
          : kind == 'i' ? "int"
                        : "uint") +
         std::to_string(8 * bytes);
}

void ScalarType::to_double(const char* from, Index n, double* to) const {
  converter_for(part().kind + std::to_string(part().bytes))(from, n, swapped, to);
}

void ScalarType::from_double(const double* from, Index n, char* to) const {
  const auto store = [&](auto value) {
    for (Index i = 0; i < n; ++i) {
      // An unsigned type has the same bits.
      using Value = decltype(value);
      value = std::is_integral_v<Value> ? static_cast<Value>(std::llrint(from[i]))
                                        : static_cast<Value>(from[i]);
      std::memcpy(to + i * sizeof value, &value, sizeof value);
    }
  };
  if (part().kind == 'f') return part().bytes == 4 ? store(float{}) : store(double{});
  if (bytes <= 2) return bytes == 1 ? store(std::int8_t{}) : store(std::int16_t{});
  bytes == 4 ? store(std::int32_t{}) : store(std::int64_t{});
}

}  // namespace pintuck::detail
