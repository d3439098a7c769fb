#include "pintuck/formats/netcdf/json_values.hpp"

#include <algorithm>
#include <list>
#include <set>

#include "pintuck/formats/sink.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail::netcdf {
namespace {

template <class Value, class Read>
json values_as(std::size_t n, const Read& read) {
  std::vector<Value> values(n + 1);
  check(read(values.data()));
  json list = json::array();
  for (std::size_t i = 0; i < n; ++i) {
    if constexpr (std::is_same_v<Value, char*>) {
      list.push_back(text_as_json(values[i] != nullptr ? values[i] : ""));
    } else if constexpr (std::is_floating_point_v<Value>) {
      list.push_back(std::isfinite(values[i]) ? json(values[i]) : json(std::to_string(values[i])));
    } else {
      list.push_back(values[i]);
    }
  }
  if constexpr (std::is_same_v<Value, char*>) nc_free_string(n, values.data());
  return list;
}

template <class Value, class Write>
void write_as(const json& values, const Write& write) {
  std::vector<Value> typed;
  std::list<std::string> texts;
  for (const json& value : values) {
    if constexpr (std::is_same_v<Value, const char*>) {
      typed.push_back(texts.emplace_back(text_of(value)).c_str());
    } else if constexpr (std::is_floating_point_v<Value>) {
      typed.push_back(static_cast<Value>(real_of(value)));
    } else {
      typed.push_back(value.get<Value>());
    }
  }
  typed.emplace_back();  // so that the address is never null
  check(write(typed.data()));
}

}  // namespace

json text_as_json(const std::string& bytes) {
  try {
    static_cast<void>(json(bytes).dump());
    return bytes;
  } catch (const json::type_error&) {
    std::string recoded;
    for (const char byte : bytes) {
      const auto code = static_cast<unsigned char>(byte);
      if (code >= 0x80) recoded += static_cast<char>(0xc0 | code >> 6);
      recoded += static_cast<char>(code & (code >= 0x80 ? 0xbf : 0x7f));
    }
    return {{"latin1", recoded}};
  }
}

std::string text_of(const json& value) {
  if (!value.is_object()) return value;
  std::string bytes;
  unsigned lead = 0;
  for (const char byte : value.at("latin1").get<std::string>()) {
    const auto code = static_cast<unsigned char>(byte);
    if (code >= 0xc0) lead = code;
    if (code < 0xc0) bytes += static_cast<char>(code < 0x80 ? code : lead << 6 | (code & 0x3f));
  }
  return bytes;
}

double real_of(const json& value) {
  return value.is_string() ? std::strtod(value.get_ref<const std::string&>().c_str(), nullptr)
                           : value.get<double>();
}

std::string legal_name(const std::string& name) {
  const json recoded = text_as_json(trimmed(name));
  std::string legal = recoded.is_object() ? recoded["latin1"] : recoded;
  std::replace_if(
      legal.begin(), legal.end(), [](unsigned char c) { return c < ' ' || c == '/' || c == 0x7f; },
      '_');
  return legal.empty() || (std::ispunct(legal[0] & 0xff) != 0 && legal[0] != '_') ? "_" + legal
                                                                                  : legal;
}

json values_of(nc_type type, std::size_t n, const std::function<int(void*)>& read) {
  json values;
  if (type <= NC_STRING)
    with_type(type, [&](auto zero) { values = values_as<decltype(zero)>(n, read); });
  return values;
}

void write_values(nc_type type, const json& values, const std::function<int(const void*)>& write) {
  with_type(type, [&](auto zero) {
    using Value = decltype(zero);
    write_as<std::conditional_t<std::is_same_v<Value, char*>, const char*, Value>>(values, write);
  });
}

json attributes_of(int group, int variable) {
  int n = 0;
  check(nc_inq_varnatts(group, variable, &n));
  json list = json::array();
  for (int i = 0; i < n; ++i) {
    Name name{};
    nc_type type = NC_NAT;
    std::size_t length = 0;
    check(nc_inq_attname(group, variable, i, name.data()));
    check(nc_inq_att(group, variable, name.data(), &type, &length));
    json values = values_of(type, length,
                            [&](void* to) { return nc_get_att(group, variable, name.data(), to); });
    if (type == NC_CHAR) {
      const auto bytes = values.get<std::vector<std::uint8_t>>();
      values = text_as_json({bytes.begin(), bytes.end()});
    }
    if (!values.is_null())
      list.push_back({{"name", legal_name(name.data())}, {"type", type}, {"values", values}});
  }
  return list;
}

json plain_metadata(const std::string& variable, int order) {
  json dimensions = json::array();
  for (int k = 0; k < order; ++k)
    dimensions.push_back({{"name", "dim_" + std::to_string(k)}, {"unlimited", false}});
  std::string name = array_name(variable);
  // NetCDF allows fewer names than HDF5.
  if (printable(name) != name || name != trimmed(name) ||
      (std::ispunct(static_cast<unsigned char>(name[0])) != 0 && name[0] != '_'))
    name = "data";
  return {{"name", name},
          {"dimensions", dimensions},
          {"attributes", json::array()},
          {"global_attributes", json::array()},
          {"coordinates", json::array()}};
}

bool is_reserved(const std::string& attribute) {
  static const std::set<std::string> reserved{"CLASS",
                                              "DIMENSION_LIST",
                                              "NAME",
                                              "REFERENCE_LIST",
                                              "_ARRAY_DIMENSIONS",
                                              "_Codecs",
                                              "_Format",
                                              "_IsNetcdf4",
                                              "_NCProperties",
                                              "_NCZARR_ATTR",
                                              "_Netcdf4Coordinates",
                                              "_Netcdf4Dimid",
                                              "_SuperblockVersion",
                                              "_nc3_strict",
                                              "_nczarr_attr"};
  return reserved.count(attribute) > 0;
}

void put_attributes(int file, int variable, const json& attributes) {
  int format = 0;
  check(nc_inq_format(file, &format));
  for (const json& attribute : attributes) {
    std::string name = attribute.at("name");
    if (format == NC_FORMAT_NETCDF4 && is_reserved(name)) name += "_";
    const nc_type type = attribute.at("type");
    const json& values = attribute.at("values");
    if (type == NC_CHAR) {
      const std::string letters = text_of(values);
      check(nc_put_att_text(file, variable, name.c_str(), letters.size(), letters.c_str()));
    } else {
      write_values(type, values, [&](const void* from) {
        return nc_put_att(file, variable, name.c_str(), type, values.size(), from);
      });
    }
  }
}

}  // namespace pintuck::detail::netcdf
