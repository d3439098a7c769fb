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

/// Takes these variables out of the attributes that name them.
void drop_links(json& attributes, const std::set<std::string>& gone) {
  json kept = json::array();
  for (json attribute : attributes) {
    bool wanted = true;
    for (const netcdf::Link& link : netcdf::links) {
      if (attribute["name"] != link.attribute || !attribute["values"].is_string()) continue;
      const std::string listed = attribute["values"];
      std::string rest;
      for (const std::string& word : words_in(listed)) {
        if (gone.count(link.variable_in(word)) == 0) rest += (rest.empty() ? "" : " ") + word;
      }
      if (words_in(rest) == words_in(listed)) continue;
      attribute["values"] = rest;
      // A formula with a term missing means nothing.
      wanted = !rest.empty() && listed.find(':') == std::string::npos;
    }
    if (wanted) kept.push_back(attribute);
  }
  attributes = kept;
}

}  // namespace

std::string comparable_metadata(const DatasetInfo& info) {
  if (info.attachments.empty()) return info.metadata;
  json metadata = json::parse(info.metadata);
  for (json& coordinate : metadata["coordinates"]) {
    for (const Attachment& attachment : info.attachments) {
      if (coordinate["name"] == attachment.name && !coordinate.contains("checksum"))
        coordinate["checksum"] = attachment.checksum();
    }
  }
  return dumped(metadata);
}

std::string common_metadata(const std::string& a, const std::string& b) {
  if (a == b) return a;
  if (a.empty() || b.empty()) return "";
  try {
    json common = json::parse(a);
    json other = json::parse(b);
    if (common["name"] != other["name"]) common["name"] = "data";
    std::set<std::string> gone;
    for (const char* key : {"attributes", "global_attributes", "coordinates"}) {
      json kept = json::array();
      for (const json& item : common[key]) {
        if (std::find(other[key].begin(), other[key].end(), item) != other[key].end()) {
          kept.push_back(item);
        } else if (key == std::string("coordinates")) {
          gone.insert(item.at("name").get<std::string>());
        }
      }
      common[key] = kept;
    }
    drop_links(common["attributes"], gone);
    for (json& coordinate : common["coordinates"]) drop_links(coordinate["attributes"], gone);
    return dumped(common);
  } catch (const json::exception&) {
    fail("the NetCDF metadata is malformed");
  }
}

std::string with_attachments_of(const std::string& metadata, const std::string& holder) {
  if (metadata.empty()) return "";
  json held = json::parse(metadata);
  const json theirs = holder.empty() ? json() : json::parse(holder).at("coordinates");
  json& coordinates = held.at("coordinates");
  const auto is_lost = [&](const json& one) {
    return !one.contains("values") && std::find(theirs.begin(), theirs.end(), one) == theirs.end();
  };
  const auto end = std::remove_if(coordinates.begin(), coordinates.end(), is_lost);
  if (end == coordinates.end()) return metadata;
  coordinates.erase(end, coordinates.end());
  return common_metadata(metadata, dumped(held));
}

bool has_coordinate(const std::string& metadata, const std::string& name) {
  const json all = metadata.empty() ? json() : json::parse(metadata).at("coordinates");
  return std::any_of(all.begin(), all.end(),
                     [&](const json& one) { return one.at("name") == name; });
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
  if (labels.empty()) return dumped(stacked);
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
