#include "pintuck/repack/geometry.hpp"

#include <fnmatch.h>

#include <filesystem>
#include <fstream>
#include <set>

#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/text.hpp"
#include "pintuck/repack/signs.hpp"

namespace pintuck::detail {
namespace {

std::string last_part(const std::string& path) { return path.substr(path.rfind('/') + 1); }

struct Convention {
  const char* reason;
  const char* patterns;  ///< of whole paths in lower case, with a slash before them
};

constexpr std::array<Convention, 8> conventions{{
    {"SCRIP grid",
     "*/grid_center_l* */grid_corner_l* */grid_area */*_grid_center_l* */*_grid_corner_l* "
     "*/*_grid_area */*_grid_frac */remap_matrix"},
    {"ESMF mesh",
     "*/nodecoords */centercoords */elementarea */[xy][cv]_[ab] */area_[ab] */frac_[ab]"},
    {"Exodus mesh", "/coord /coord[xyz] /time_whole /dist_fact_*"},
    {"VTKHDF mesh", "/vtkhdf/points /vtkhdf/*/points /vtkhdf/[xyz]coordinates /vtkhdf/steps/*"},
    {"CGNS grid",
     "*/gridcoordinates*/* */coordinate[xyzr]/* */coordinatetheta/* */coordinatephi/*"},
    {"MPAS mesh",
     "*/[xyz]cell */[xyz]edge */[xyz]vertex */latcell */latedge */latvertex */loncell */lonedge "
     "*/lonvertex */areacell"},
    {"positions of particles",
     "*/position/* */positionoffset/* */particlepatches/* "
     "*/data:datatype=1"},
    {"named like a coordinate",
     "*/lat */lon */latitude */longitude */geometry */geometry/* */vertices */xyz */coords "
     "*/coordinates */coordinates/* */glam[tuvf] */gphi[tuvf]"},
}};

/// Empty if nothing in the variable itself tells.
std::string own_reason(const StoredVariable& v) {
  static const std::set<std::string> of_a_place{
      "degrees_north", "degree_north", "degree_n",    "degrees_n", "degreen",
      "degreesn",      "degrees_east", "degree_east", "degree_e",  "degrees_e",
      "degreee",       "degreese",     "latitude",    "longitude"};
  const std::string standard_name = v.attribute("standard_name").text;
  if (v.is_a_dimension || !v.attribute("axis").text.empty() ||
      of_a_place.count(lowercase(v.attribute("units").text)) + of_a_place.count(standard_name) > 0)
    return "coordinate";
  if (standard_name == "cell_area") return "cell measure";
  const std::string path = lowercase("/" + v.path);
  for (const Convention& convention : conventions) {
    for (const std::string& pattern : words_in(convention.patterns)) {
      if (fnmatch(pattern.c_str(), path.c_str(), 0) == 0) return convention.reason;
    }
  }
  return "";
}

/// What XDMF files beside the input name as their geometry.
std::set<std::string> in_xdmf_files(const std::string& input) {
  namespace fs = std::filesystem;
  const fs::path path = fs::absolute(input);
  const std::string prefix = path.filename().string() + ":";
  std::set<std::string> paths;
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(path.parent_path(), ignored)) {
    const std::string extension = lowercase(entry.path().extension());
    if ((extension != ".xmf" && extension != ".xdmf") || !std::ifstream(entry.path()) ||
        !entry.is_regular_file(ignored))
      continue;
    const std::string xml = File(entry.path(), File::reading).read_text(0, Index{64} << 20);
    for (std::size_t at = xml.find("<Geometry"); at != std::string::npos;
         at = xml.find("<Geometry", at + 1)) {
      const std::string element = xml.substr(at, xml.find("</Geometry", at) - at);
      for (std::size_t name = element.find(prefix); name != std::string::npos;
           name = element.find(prefix, name + 1)) {
        const std::size_t first = element.find_first_not_of('/', name + prefix.size());
        if (first != std::string::npos)
          paths.insert(trimmed(element.substr(first, element.find('<', first) - first)));
      }
    }
  }
  return paths;
}

/// Units that neither a place nor a time has, nor a mere number.
bool has_the_units_of_a_field(const StoredVariable& v) {
  static const std::set<std::string> others{
      "1",   "-",      "none",   "n/a",  "unitless", "dimensionless", "nondimensional",
      "m",   "km",     "cm",     "mm",   "meter",    "metre",         "kilometer",
      "rad", "radian", "degree", "deg",  "s",        "sec",           "second",
      "ms",  "minute", "h",      "hour", "d",        "day",           "year"};
  const std::string units = lowercase(trimmed(v.attribute("units").text));
  return !units.empty() && others.count(units) == 0 &&
         !(units.back() == 's' && others.count(units.substr(0, units.size() - 1)) > 0);
}

std::string sign_in_the_attributes(const StoredVariable& v) {
  const auto has = [&](const char* name) {
    const Decoding::Attribute found = v.attribute(name);
    return !found.values.empty() || !found.text.empty();
  };
  if (has("flag_masks") || has("flag_values") || has("flag_meanings")) return "flags";
  const std::string standard_name = "_" + v.attribute("standard_name").text;
  if (fnmatch("*_time", standard_name.c_str(), 0) == 0 || has("calendar") ||
      lowercase(v.attribute("units").text).find(" since ") != std::string::npos)
    return "a time";
  return fnmatch("_projection_[xy]_coordinate", standard_name.c_str(), 0) == 0 ? "coordinate" : "";
}

/// Such as nav_lat, XLONG_M or ScanTime. A latent heat is none.
bool is_named_like_a_place_or_time(const StoredVariable& v) {
  std::string name;
  char before = 0;
  for (const char c : last_part(v.path)) {
    if (std::isupper(c & 0xff) != 0 && std::islower(before & 0xff) != 0) name += ' ';
    name += std::isalpha((before = c) & 0xff) != 0 ? c : ' ';
  }
  static const std::set<std::string> words{
      "lat", "lon",  "lats", "lons", "xlat", "xlong", "latitude", "longitude", "time",     "times",
      "pos", "posx", "posy", "posz", "xpos", "ypos",  "zpos",     "position",  "positions"};
  const std::vector<std::string> own = words_in(lowercase(name));
  return std::any_of(own.begin(), own.end(), [](const auto& w) { return words.count(w) > 0; });
}

/// Whether it has a few numbers for each block of an adaptive mesh, as its corners or its size.
bool describes_blocks(const StoredVariable& v, const StoredVariable& other) {
  constexpr Index corners = 8;
  return other.shape.size() >= 4 && v.shape.size() <= 3 && v.shape.size() >= 2 &&
         v.entries() <= corners * v.shape[0] &&
         (v.shape[0] == other.shape[0] || v.shape[0] == other.shape[1]);
}

/// Whether its shape is that of an axis of the other, or of one for each of the other's blocks.
bool fits_as_axes(const StoredVariable& v, const StoredVariable& other) {
  const auto has_cells = [&](Index n) { return v.shape.back() == n || v.shape.back() == n + 1; };
  if (v.shape.size() == 1)
    return other.shape.size() > 1 && std::any_of(other.shape.begin(), other.shape.end(), has_cells);
  return v.shape.size() == 2 && other.shape.size() >= 4 &&
         (v.shape[0] == other.shape[0] || v.shape[0] == other.shape[1]) &&
         std::any_of(other.shape.end() - 3, other.shape.end(), has_cells);
}

}  // namespace

std::string sign_of_metadata(const StoredFile& file, const StoredVariable& v) {
  if (std::string sign = sign_in_the_attributes(v); !sign.empty()) return sign;
  const bool is_a_field = has_the_units_of_a_field(v);
  // Heights are often whole metres, and categories are few.
  constexpr Index most_categories = 32;
  const bool has_units = is_a_field || fnmatch("[mM]*", v.attribute("units").text.c_str(), 0) == 0;
  if (const Index n =
          v.type->kind == 'f' && !is_a_field ? different_whole_numbers(v, most_categories) : 0;
      n > 1 && (!has_units || n <= most_categories))
    return "whole numbers";
  if (is_a_field) return "";
  const auto beside = [&](const auto& fits) {
    return std::any_of(file.variables.begin(), file.variables.end(),
                       [&](const StoredVariable& other) { return fits(v, other); });
  };
  if (v.shape.size() <= 3 && is_named_like_a_place_or_time(v)) return "named like a coordinate";
  if (beside(describes_blocks)) return "describes the blocks of a mesh";
  const auto is_few = [](Index n) { return n == 2 || n == 3; };
  if (v.shape.size() == 2 && is_few(std::min(v.shape[0], v.shape[1])))
    return "may be a list of points";
  // The components of a vector have these names too.
  const auto lies_in = [path = lowercase(v.path)](const char* group) {
    return path.find(group) != std::string::npos;
  };
  if (v.shape.size() == 1 && fnmatch("[xyzt]", lowercase(last_part(v.path)).c_str(), 0) == 0 &&
      !lies_in("momentum/") && !lies_in("velocity/") && !lies_in("meshes/") && !lies_in("fields/"))
    return "named like a coordinate";
  const auto are_series = [](const StoredVariable& a, const StoredVariable& b) {
    return &a != &b && a.shape.size() == 1 && a.shape == b.shape;
  };
  return sign_of_a_grid(v, beside(fits_as_axes) ? Place::of_an_axis
                           : beside(are_series) ? Place::beside_a_series
                                                : Place::none);
}

std::map<std::string, std::string> geometry_of(const StoredFile& file) {
  std::vector<netcdf::Link> links{
      {"face_coordinates", true}, {"edge_coordinates", true}, {"volume_coordinates", true}};
  std::copy_if(netcdf::links.begin(), netcdf::links.end(), std::back_inserter(links),
               [](const netcdf::Link& link) {
                 return link.attribute != std::string("ancillary_variables");
               });
  std::map<std::string, std::string> named;
  for (const StoredVariable& v : file.variables) {
    for (const netcdf::Link& link : links) {
      for (const std::string& word : words_in(v.attribute(link.attribute).text))
        named.emplace(last_part(link.variable_in(word)), text("named by ", link.attribute));
    }
  }
  const std::set<std::string> in_xdmf = in_xdmf_files(file.path);
  std::map<std::string, std::string> reasons;
  for (const StoredVariable& v : file.variables) {
    std::string reason = in_xdmf.count(v.path) > 0 ? "XDMF geometry" : own_reason(v);
    if (const auto found = named.find(last_part(v.path)); reason.empty() && found != named.end())
      reason = found->second;
    if (!reason.empty()) reasons[v.path] = reason;
  }
  return reasons;
}

}  // namespace pintuck::detail
