// Coordinates that run across several inputs: joined files, and the steps of a series.

#include <cstring>

#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/formats/netcdf/pieces.hpp"
#include "pintuck/formats/text.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

using nlohmann::json;

json named(const json& list, const json& name) {
  const auto found = std::find_if(list.begin(), list.end(),
                                  [&](const json& one) { return one.at("name") == name; });
  return found == list.end() ? json() : *found;
}

/// CF's standard name decides, and then the axis and the name.
int claim_to_be_the_time(const json& coordinate) {
  const auto word = [&](const char* attribute) {
    const json found = named(coordinate.at("attributes"), attribute);
    if (found.is_null() || !found["values"].is_string()) return std::string();
    const std::string padded = found["values"];
    return padded.substr(0, padded.find('\0'));
  };
  const std::string standard_name = word("standard_name");
  if (!standard_name.empty()) return standard_name == "time" ? 3 : -1;
  const std::string name = lowercase(coordinate.at("name"));
  return word("axis") == "T" ? 2 : name == "time" || name == "valid_time" ? 1 : 0;
}

/// The pieces of one member's coordinate, at their place in the whole.
void visit_shifted(const StackMember& member, const json& coordinate, Index start,
                   const Attachment::Visitor& visit) {
  const auto shifted = [&](Piece piece) {
    piece.box.offsets[0] += start;
    visit(piece.packed());
  };
  if (coordinate.contains("values")) {
    Piece piece{coordinate.at("name"), Box::whole(coordinate.at("shape")), {}};
    piece.values.resize(piece.box.size() * netcdf::type_bytes(coordinate.at("type")));
    netcdf::write_values(coordinate.at("type"), coordinate.at("values"), [&](const void* values) {
      return std::memcpy(piece.values.data(), values, piece.values.size()), NC_NOERR;
    });
    return shifted(piece);
  }
  const DatasetHandle dataset = member.open();
  for (const Attachment& attachment : dataset->info().attachments) {
    if (attachment.name == coordinate.at("name").get<std::string>())
      attachment.for_each_piece([&](const std::string& bytes) { shifted(Piece::unpacked(bytes)); });
  }
}

/// One coordinate along the joined dimension. Its values go into an attachment if any member's do.
json joined_coordinate(const std::vector<StackMember>& members, const std::vector<json>& parts,
                       Attachments& attachments) {
  json whole = parts[0];
  whole.erase("checksum");
  Extents starts{0};
  bool is_small = true;
  for (int i = 0; i < count(parts); ++i) {
    for (const char* meaning : {"units", "calendar", "scale_factor", "add_offset"}) {
      if (parts[i].is_null() || parts[i]["type"] != whole["type"] ||
          named(parts[i]["attributes"], meaning) != named(whole["attributes"], meaning))
        fail("cannot join '", members[i].label, "': its ", whole["name"],
             " is missing, or differs in its type or ", meaning);
    }
    starts.push_back(starts.back() + parts[i]["shape"][0].get<Index>());
    is_small = is_small && parts[i].contains("values");
    if (i > 0 && is_small)
      whole["values"].insert(whole["values"].end(), parts[i]["values"].begin(),
                             parts[i]["values"].end());
  }
  whole["shape"][0] = starts.back();
  if (is_small) return whole;
  whole.erase("values");
  attachments.push_back({[=](const Attachment::Visitor& visit) {
                           for (int i = 0; i < count(parts); ++i)
                             visit_shifted(members[i], parts[i], starts[i], visit);
                         },
                         whole["name"],
                         product(whole["shape"].get<Extents>()) * netcdf::type_bytes(whole["type"]),
                         [] { return 0U; }});
  return whole;
}

}  // namespace

void join_metadata(const std::vector<StackMember>& members, const std::vector<std::string>& of_each,
                   DatasetInfo& info) {
  if (std::find(of_each.begin(), of_each.end(), "") != of_each.end()) {
    info.metadata.clear();
    info.attachments.clear();
    return;
  }
  std::vector<json> all;
  all.reserve(of_each.size());
  for (const std::string& text : of_each) all.push_back(json::parse(text));
  const json along = all[0]["dimensions"][0]["name"];
  json joined = json::array();
  for (const json& coordinate : all[0]["coordinates"]) {
    std::vector<json> parts;
    parts.reserve(all.size());
    for (const json& metadata : all)
      parts.push_back(named(metadata["coordinates"], coordinate["name"]));
    if (!coordinate["dimensions"].empty() && coordinate["dimensions"][0] == along) {
      const auto is_this = [&](const Attachment& a) {
        return a.name == coordinate["name"].get<std::string>();
      };
      info.attachments.erase(
          std::remove_if(info.attachments.begin(), info.attachments.end(), is_this),
          info.attachments.end());
      joined.push_back(joined_coordinate(members, parts, info.attachments));
      continue;
    }
    for (int i = 1; i < count(parts); ++i) {
      if (parts[i]["values"] != parts[0]["values"] || parts[i]["checksum"] != parts[0]["checksum"])
        fail("cannot join '", members[i].label, "': its ", coordinate["name"],
             " differs from that of '", members[0].label, "'");
    }
    joined.push_back(coordinate);
  }
  std::string common;
  for (json& metadata : all) {
    metadata["coordinates"] = joined;
    common = common.empty() ? metadata.dump() : common_metadata(common, metadata.dump());
  }
  info.metadata = common;
}

std::optional<StepTime> time_of_a_step(const std::string& metadata) {
  if (metadata.empty()) return std::nullopt;
  const json all = json::parse(metadata);
  std::optional<StepTime> best;
  int best_claim = std::numeric_limits<int>::min();
  for (const json& coordinate : all.at("coordinates")) {
    const json units = named(coordinate.at("attributes"), "units");
    if (units.is_null() || units.at("values").dump().find(" since ") == std::string::npos ||
        coordinate.value("values", json()).size() != 1 || !coordinate["values"][0].is_number())
      continue;
    json meaning = json::array({units});
    if (const json calendar = named(coordinate["attributes"], "calendar"); !calendar.is_null())
      meaning.push_back(calendar);
    if (const int claim = claim_to_be_the_time(coordinate); claim > best_claim) {
      best = StepTime{coordinate["values"][0], meaning.dump()};
      best_claim = claim;
    }
  }
  return best;
}

std::string with_times(const std::string& metadata, int order, const std::vector<double>& times,
                       const std::string& meaning) {
  json all = metadata.empty() ? netcdf::plain_metadata("", order) : json::parse(metadata);
  if (metadata.empty()) all["dimensions"][0]["name"] = "step";
  const std::string name =
      named(all["dimensions"], "time").is_null() && named(all["coordinates"], "time").is_null()
          ? "time"
          : "step_time";
  all["coordinates"].push_back(
      {{"name", name},
       {"type", NC_DOUBLE},
       {"dimensions", json::array({all["dimensions"][0]["name"]})},
       {"shape", json::array({times.size()})},
       {"values", netcdf::values_of(NC_DOUBLE, times.size(),
                                    [&](void* to) {
                                      return std::copy(times.begin(), times.end(),
                                                       static_cast<double*>(to)),
                                             NC_NOERR;
                                    })},
       {"attributes", meaning.empty() ? json::array() : json::parse(meaning)}});
  for (json& attribute : all["attributes"]) {
    if (attribute["name"] != "coordinates" || !attribute["values"].is_string()) continue;
    attribute["values"] = attribute["values"].get<std::string>() + " " + name;
    return all.dump();
  }
  all["attributes"].push_back({{"name", "coordinates"}, {"type", NC_CHAR}, {"values", name}});
  return all.dump();
}

std::vector<std::byte> values_of_a_coordinate(const std::string& metadata,
                                              const Attachments& attachments,
                                              const std::string& name) {
  const json coordinate =
      metadata.empty() ? json() : named(json::parse(metadata).at("coordinates"), name);
  if (coordinate.is_null() || coordinate.at("type") == NC_STRING)
    reject("the archive has no coordinate of numbers called '", name, "'");
  const Extents shape = coordinate.at("shape");
  const Index width = netcdf::type_bytes(coordinate.at("type"));
  std::vector<std::byte> values(saturating_product({saturating_product(shape), width}));
  if (coordinate.contains("values")) {
    if (count(coordinate["values"]) != product(shape))
      fail("the archive's NetCDF metadata is malformed");
    netcdf::write_values(coordinate["type"], coordinate["values"], [&](const void* from) {
      return std::copy_n(static_cast<const std::byte*>(from), values.size(), values.begin()),
             NC_NOERR;
    });
    return values;
  }
  for (const Attachment& attachment : attachments) {
    attachment.for_each_piece([&](const std::string& bytes) {
      const Piece piece = Piece::unpacked(bytes);
      if (piece.variable != name) return;
      check_inside(piece.box, shape);
      if (count(piece.values) != width * piece.box.size())
        fail("the archive's NetCDF metadata is malformed");
      for_each_run(piece.box, shape, last_fastest(count(shape)),
                   [&](Index first, Index n, Index at) {
                     std::copy_n(&piece.values[at * width], n * width, &values[first * width]);
                   });
    });
  }
  return values;
}

}  // namespace pintuck::detail
