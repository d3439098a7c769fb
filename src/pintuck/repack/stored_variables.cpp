#include "pintuck/repack/stored_variables.hpp"

#include <set>

#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;
using TextOf = std::function<std::string(const char* attribute)>;

/// Collects what makes a variable a coordinate: its own attributes, or another's that name it.
class Coordinates {
 public:
  void look_at(const std::string& path, const TextOf& attribute) {
    for (const netcdf::Link& link : netcdf::links) {
      for (const std::string& word : words_in(link.to_coordinates ? attribute(link.attribute) : ""))
        names.insert(last_part(link.variable_in(word)));
    }
    static const std::set<std::string> of_a_place{
        "degrees_north", "degree_north", "degree_n",    "degrees_n", "degreen",
        "degreesn",      "degrees_east", "degree_east", "degree_e",  "degrees_e",
        "degreee",       "degreese",     "latitude",    "longitude"};
    if (!attribute("axis").empty() || attribute("CLASS") == "DIMENSION_SCALE" ||
        of_a_place.count(lowercase(attribute("units"))) +
                of_a_place.count(attribute("standard_name")) >
            0)
      names.insert(last_part(path));
  }
  void mark(std::vector<StoredVariable>& variables) const {
    for (StoredVariable& v : variables) v.is_coordinate = names.count(last_part(v.path)) > 0;
  }

  std::set<std::string> names;

 private:
  static std::string last_part(const std::string& path) { return path.substr(path.rfind('/') + 1); }
};

/// Rows cross all the chunks that lie side by side.
Index chunks_to_keep(const Extents& shape, const Extents& chunk, Index cache) {
  Index side_by_side = 1;
  for (int k = 1; k < count(chunk); ++k) side_by_side *= ceil_div(shape[k], chunk[k]);
  return std::clamp<Index>(cache / Index{sizeof(double)} / product(chunk), 1, side_by_side);
}

std::vector<StoredVariable> in_netcdf(const std::string& path) {
  const auto file = std::make_shared<netcdf::OpenFile>(path);
  Coordinates coordinates;
  std::vector<StoredVariable> found;
  for (const auto& entry : netcdf::variables_of(*file, path)) {
    const netcdf::Variable& v = entry.second;
    coordinates.look_at(entry.first,
                        [&](const char* attribute) { return v.text_attribute(attribute); });
    coordinates.names.insert(v.dimension_names.begin(), v.dimension_names.end());
    std::size_t width = 0;
    int order = NC_ENDIAN_NATIVE;
    netcdf::check(nc_inq_type(v.group, v.type, nullptr, &width));
    nc_inq_var_endian(v.group, v.id, &order);
    found.push_back(
        {entry.first, v.shape, static_cast<Index>(width), v.type == NC_FLOAT || v.type == NC_DOUBLE,
         order == NC_ENDIAN_NATIVE ? !is_little_endian() : order == NC_ENDIAN_BIG, false,
         [path, name = entry.first](Index cache) {
           // Opened anew, so that its chunks leave the cache once it is done.
           const auto own = std::make_shared<netcdf::OpenFile>(path);
           const auto all = netcdf::variables_of(*own, path);
           const netcdf::Variable again =
               std::find_if(all.begin(), all.end(), [&](const auto& one) {
                 return one.first == name;
               })->second;
           again.keep_chunks(chunks_to_keep(again.shape, again.chunk(), cache));
           return [own, again](const Box& box, void* to) {
             again.check_read(nc_get_vara(again.group, again.id, netcdf::sizes(box.offsets).data(),
                                          netcdf::sizes(box.extents).data(), to));
           };
         }});
  }
  coordinates.mark(found);
  return found;
}

std::vector<StoredVariable> in_hdf5(const std::string& path) {
  const Handle file = hdf5::open_file(path);
  Coordinates coordinates;
  std::vector<StoredVariable> found;
  std::set<hobj_ref_t> seen;
  for (const std::string& name : hdf5::object_names(file)) {
    const Handle object(H5Oopen(file, name.c_str(), H5P_DEFAULT));
    hobj_ref_t address{};
    hdf5::check(H5Rcreate(&address, file, name.c_str(), H5R_OBJECT, -1));
    if (H5Iget_type(object) != H5I_DATASET || !seen.insert(address).second) continue;
    coordinates.look_at(
        name, [&](const char* attribute) { return hdf5::text_attribute(object, attribute); });
    const Handle type(H5Dget_type(object));
    const auto width = static_cast<Index>(H5Tget_size(type));
    const auto is = [&](hid_t other) { return H5Tequal(type, other) > 0; };
    const bool big = is(H5T_IEEE_F32BE) || is(H5T_IEEE_F64BE);
    found.push_back(
        {name, hdf5::shape_of(object), width, big || is(H5T_IEEE_F32LE) || is(H5T_IEEE_F64LE), big,
         false, [=, shape = hdf5::shape_of(object), chunk = hdf5::chunk_of(object)](Index cache) {
           const auto dataset = std::make_shared<Handle>(hdf5::open_dataset(
               hdf5::open_file(path), name, chunks_to_keep(shape, chunk, cache)));
           hdf5::require_filters(*dataset);
           return [=](const Box& box, void* to) {
             hdf5::read_box(*dataset, box, width == 4 ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE, to);
           };
         }});
  }
  coordinates.mark(found);
  return found;
}

}  // namespace

std::vector<StoredVariable> stored_variables(const std::string& path) {
  const File file(path, File::reading);
  const bool classic = file.read_text(0, 3) == "CDF";
  if (!classic && !hdf5::has_signature(file)) fail("'", path, "' is not a NetCDF or HDF5 file");
  const bool is_netcdf = classic || hdf5::is_netcdf(path);
  std::vector<StoredVariable> found;
  hdf5::on_file("read", path, [&] { found = is_netcdf ? in_netcdf(path) : in_hdf5(path); });
  return found;
}

}  // namespace pintuck::detail
