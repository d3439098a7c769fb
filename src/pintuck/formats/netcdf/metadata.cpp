#include "pintuck/formats/netcdf/metadata.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

using nlohmann::json;

std::string dumped(const json& value) {
  return value.dump(-1, ' ', false, json::error_handler_t::replace);
}

template <class Value, class Read>
json values_as(std::size_t n, const Read& read) {
  std::vector<Value> values(n + 1);
  netcdf::check(read(values.data()));
  json list = json::array();
  for (std::size_t i = 0; i < n; ++i) {
    if constexpr (std::is_same_v<Value, char*>) {
      list.push_back(values[i] != nullptr ? values[i] : "");
    } else if constexpr (std::is_floating_point_v<Value>) {
      list.push_back(std::isfinite(values[i]) ? json(values[i]) : json(std::to_string(values[i])));
    } else {
      list.push_back(values[i]);
    }
  }
  if constexpr (std::is_same_v<Value, char*>) nc_free_string(n, values.data());
  return list;
}

/// `read` copies n values of this type, unconverted. Null for a user-defined type.
template <class Read>
json values_of(nc_type type, std::size_t n, const Read& read) {
  json values;
  if (type <= NC_STRING)
    netcdf::with_type(type, [&](auto zero) { values = values_as<decltype(zero)>(n, read); });
  return values;
}

json attributes_of(int group, int variable) {
  int n = 0;
  netcdf::check(nc_inq_varnatts(group, variable, &n));
  json list = json::array();
  for (int i = 0; i < n; ++i) {
    netcdf::Name name{};
    nc_type type = NC_NAT;
    std::size_t length = 0;
    netcdf::check(nc_inq_attname(group, variable, i, name.data()));
    netcdf::check(nc_inq_att(group, variable, name.data(), &type, &length));
    json values = values_of(type, length,
                            [&](void* to) { return nc_get_att(group, variable, name.data(), to); });
    if (type == NC_CHAR) {
      const auto bytes = values.get<std::vector<std::uint8_t>>();
      values = std::string(bytes.begin(), bytes.end());
    }
    if (!values.is_null())
      list.push_back({{"name", name.data()}, {"type", type}, {"values", values}});
  }
  return list;
}

/// NetCDF looks for a name in a group and then in those around it.
std::optional<netcdf::Variable> find_outward(int group, const std::string& name) {
  int id = 0;
  do {
    if (nc_inq_varid(group, name.c_str(), &id) == NC_NOERR) return netcdf::Variable(group, id);
  } while (nc_inq_grp_parent(group, &group) == NC_NOERR);
  return std::nullopt;
}

bool is_unlimited(int group, int dimension) {
  do {
    int n = 0;
    netcdf::check(nc_inq_unlimdims(group, &n, nullptr));
    std::vector<int> unlimited(n + 1);
    netcdf::check(nc_inq_unlimdims(group, &n, unlimited.data()));
    unlimited.pop_back();
    if (contains(unlimited, dimension)) return true;
  } while (nc_inq_grp_parent(group, &group) == NC_NOERR);
  return false;
}

}  // namespace

std::string netcdf::describe(int file, const Variable& variable) {
  json dimensions = json::array();
  for (int k = 0; k < count(variable.shape); ++k) {
    dimensions.push_back({{"name", variable.dimension_names[k]},
                          {"unlimited", is_unlimited(variable.group, variable.dimensions[k])}});
  }
  json coordinates = json::array();
  std::vector<std::string> wanted = variable.dimension_names;
  for (const std::string& name : variable.companions()) wanted.push_back(name);
  std::set<std::string> seen{variable.name};
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    const std::optional<Variable> found = find_outward(variable.group, wanted[i]);
    if (!seen.insert(wanted[i]).second || !found) continue;
    constexpr Index most_entries = Index{1} << 24;
    const Index entries = saturating_product(found->shape);
    if (entries > most_entries)
      fail("the coordinate '", found->name, "' has more than ", most_entries, " entries");
    const json values = values_of(
        found->type, entries, [&](void* to) { return nc_get_var(found->group, found->id, to); });
    if (values.is_null()) continue;
    coordinates.push_back({{"name", found->name},
                           {"type", found->type},
                           {"dimensions", found->dimension_names},
                           {"shape", found->shape},
                           {"values", values},
                           {"attributes", attributes_of(found->group, found->id)}});
    for (const std::string& name : found->companions()) wanted.push_back(name);
  }
  return dumped({{"name", variable.name},
                 {"type", variable.type},
                 {"dimensions", dimensions},
                 {"attributes", attributes_of(variable.group, variable.id)},
                 {"global_attributes", attributes_of(file, NC_GLOBAL)},
                 {"coordinates", coordinates}});
}

std::string common_metadata(const std::string& a, const std::string& b) {
  if (a == b) return a;
  if (a.empty() || b.empty()) return "";
  json common = json::parse(a);
  const json other = json::parse(b);
  if (common["name"] != other["name"]) common["name"] = "data";
  for (const char* key : {"attributes", "global_attributes", "coordinates"}) {
    json kept = json::array();
    for (const json& item : common[key]) {
      if (std::find(other[key].begin(), other[key].end(), item) != other[key].end())
        kept.push_back(item);
    }
    common[key] = kept;
  }
  return dumped(common);
}

std::string stacked_metadata(const std::string& metadata, bool as_last_mode,
                             const std::string& dimension, const std::vector<std::string>& labels) {
  if (metadata.empty()) return "";
  std::string name = dimension;
  while (metadata.find("\"name\":\"" + name + "\"") != std::string::npos) name += "_";
  json stacked = json::parse(metadata);
  json& dimensions = stacked["dimensions"];
  dimensions.insert(as_last_mode ? dimensions.end() : dimensions.begin(),
                    json{{"name", name}, {"unlimited", false}});
  stacked["coordinates"].push_back({{"name", name},
                                    {"type", NC_STRING},
                                    {"dimensions", json::array({name})},
                                    {"shape", json::array({labels.size()})},
                                    {"values", labels},
                                    {"attributes", json::array()}});
  return dumped(stacked);
}

std::vector<std::string> dimension_names(const std::string& metadata) {
  std::vector<std::string> names;
  if (metadata.empty()) return names;
  try {
    const json parsed = json::parse(metadata);
    for (const json& dimension : parsed.at("dimensions")) names.push_back(dimension.at("name"));
  } catch (const json::exception&) {
    fail("the NetCDF metadata is malformed");
  }
  return names;
}

}  // namespace pintuck::detail
