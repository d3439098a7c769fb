#include "pintuck/repack/geometry.hpp"

#include <fnmatch.h>

#include <filesystem>
#include <fstream>
#include <set>

#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

std::string last_part(const std::string& path) { return path.substr(path.rfind('/') + 1); }

struct Convention {
  const char* reason;
  const char* patterns;  ///< of whole paths in lower case, with a slash before them
};

constexpr std::array<Convention, 7> conventions{{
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
    {"named like a coordinate",
     "*/lat */lon */latitude */longitude */geometry */geometry/* */vertices */xyz */coords "
     "*/coordinates */coordinates/*"},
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

}  // namespace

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
