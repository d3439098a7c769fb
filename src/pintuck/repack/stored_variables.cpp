#include "pintuck/repack/stored_variables.hpp"

#include <filesystem>
#include <set>

#include "pintuck/chunks.hpp"
#include "pintuck/formats/foreign.hpp"
#include "pintuck/formats/hdf5/attributes.hpp"
#include "pintuck/formats/netcdf/netcdf.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

/// Rows cross all the chunks that lie side by side.
Index chunks_to_keep(const Extents& shape, const Extents& chunk, Index cache) {
  Index side_by_side = 1;
  for (int k = 1; k < count(chunk); ++k) side_by_side *= ceil_div(shape[k], chunk[k]);
  return std::clamp<Index>(cache / Index{sizeof(double)} / product(chunk), 1,
                           std::max<Index>(side_by_side, 1));
}

void list_classic(StoredFile& stored) {
  const auto file = std::make_shared<netcdf::OpenFile>(stored.path);
  const auto lookup = [file](int id) {
    return [file, id](const char* name) { return netcdf::attribute_lookup(file->id, id)(name); };
  };
  stored.attribute = lookup(NC_GLOBAL);
  int unlimited = -1;
  netcdf::check(nc_inq_unlimdim(file->id, &unlimited));
  for (const auto& entry : netcdf::variables_of(*file, stored.path)) {
    const netcdf::Variable& v = entry.second;
    StoredVariable& found = stored.variables.emplace_back(
        StoredVariable{entry.first, v.shape, netcdf::type_bytes(v.type)});
    found.attribute = lookup(v.id);
    found.open = [file, v](Index /*cache*/) {
      return [file, v](const Box& box, void* to) {
        netcdf::check(nc_get_vara(v.group, v.id, netcdf::sizes(box.offsets).data(),
                                  netcdf::sizes(box.extents).data(), to));
      };
    };
    if (v.is_numeric()) {
      found.type = v.scalar_type();
      const std::vector<double> declared = found.attribute("_FillValue").values;
      found.fill = declared.empty() ? v.default_fill() : declared[0];
    }
    int dimension = 0;
    found.is_a_dimension = nc_inq_dimid(file->id, v.name.c_str(), &dimension) == NC_NOERR;
    found.has_steps = !v.dimensions.empty() && v.dimensions[0] == unlimited;
    found.stored_bytes = saturating_product({found.entries(), found.width});
  }
}

std::optional<ScalarType> plain_type(hid_t type) {
  const auto is = [&](hid_t other) { return H5Tequal(type, other) > 0; };
  const auto bytes = static_cast<int>(H5Tget_size(type));
  const bool is_real =
      is(H5T_IEEE_F32BE) || is(H5T_IEEE_F64BE) || is(H5T_IEEE_F32LE) || is(H5T_IEEE_F64LE);
  if (!is_real && (H5Tget_class(type) != H5T_INTEGER ||
                   H5Tget_precision(type) != std::size_t{8} * bytes || 8 % bytes != 0))
    return std::nullopt;
  return ScalarType{is_real                             ? 'f'
                    : H5Tget_sign(type) == H5T_SGN_NONE ? 'u'
                                                        : 'i',
                    bytes, (H5Tget_order(type) == H5T_ORDER_BE) == is_little_endian()};
}

void describe_storage(hid_t dataset, StoredVariable& v) {
  const Handle storage(H5Dget_create_plist(dataset));
  H5D_fill_value_t status = H5D_FILL_VALUE_UNDEFINED;
  if (v.type && H5Pfill_value_defined(storage, &status) >= 0 &&
      status == H5D_FILL_VALUE_USER_DEFINED)
    hdf5::check(H5Pget_fill_value(storage, H5T_NATIVE_DOUBLE, &v.fill.emplace()));
  std::vector<hsize_t> most(v.shape.size() + 1, 0);
  hdf5::check(H5Sget_simple_extent_dims(Handle(H5Dget_space(dataset)), nullptr, most.data()));
  v.has_steps = most[0] == H5S_UNLIMITED;
  v.stored_bytes = static_cast<Index>(H5Dget_storage_size(dataset));
  for (const auto& [id, parameters] : hdf5::filters_of(dataset)) {
    if (id == hdf5_filter_id) v.pintuck_parameters = parameters;
  }
}

/// HDF5 looks for them beside the file, and in the working folder.
void add_sources(hid_t dataset, StoredFile& stored) {
  namespace fs = std::filesystem;
  const Handle storage(H5Dget_create_plist(dataset));
  std::size_t mappings = 0;
  if (H5Pget_layout(storage) == H5D_VIRTUAL) hdf5::check(H5Pget_virtual_count(storage, &mappings));
  for (std::size_t i = 0; i < mappings + std::max(H5Pget_external_count(storage), 0); ++i) {
    std::array<char, 4097> name{};
    hdf5::check(i < mappings
                    ? H5Pget_virtual_filename(storage, i, name.data(), name.size() - 1)
                    : H5Pget_external(storage, i, name.size() - 1, name.data(), nullptr, nullptr));
    const fs::path given = name.data();
    // A dot is the file itself, and a pattern stands for as many as there are.
    if (given == "." || given.string().find("%b") != std::string::npos) continue;
    const fs::path folder = fs::path(stored.path).parent_path();
    const std::array places{folder / given, given, folder / given.filename()};
    const auto* const found = std::find_if(places.begin(), places.end(), [](const fs::path& path) {
      std::error_code ignored;
      return fs::exists(path, ignored);
    });
    stored.sources.insert(found == places.end() ? places[0] : *found);
  }
}

/// NetCDF-4 files too, since that library reads every variable's metadata whenever it opens one.
void list_hdf5(StoredFile& stored) {
  const auto filters = hdf5::BuiltInFilters::shared();
  const auto file = std::make_shared<Handle>(hdf5::open_file(stored.path));
  const auto lookup = [file](const std::string& name) {
    return [file, name](const char* attribute) -> Decoding::Attribute {
      const hdf5::Quiet quiet;
      if (H5Aexists_by_name(*file, name.c_str(), attribute, H5P_DEFAULT) <= 0) return {};
      return hdf5::attribute_lookup(Handle(H5Oopen(*file, name.c_str(), H5P_DEFAULT)))(attribute);
    };
  };
  stored.attribute = lookup("/");
  std::set<hobj_ref_t> seen;
  for (const std::string& name : hdf5::object_names(*file, true)) {
    const Handle object(H5Oopen(*file, name.c_str(), H5P_DEFAULT));
    hobj_ref_t address{};
    hdf5::check(H5Rcreate(&address, *file, name.c_str(), H5R_OBJECT, -1));
    if (H5Iget_type(object) != H5I_DATASET || !seen.insert(address).second ||
        hdf5::text_attribute(object, "NAME").rfind("This is a netCDF dimension", 0) == 0)
      continue;
    std::string path = name;
    if (const std::size_t at = path.rfind(hdf5::netcdf_name_prefix); at != std::string::npos)
      path.erase(at, hdf5::netcdf_name_prefix.size());
    const Handle type(H5Dget_type(object));
    const bool is_empty = H5Sget_simple_extent_type(Handle(H5Dget_space(object))) == H5S_NULL;
    StoredVariable& v = stored.variables.emplace_back(
        StoredVariable{path, is_empty ? Extents{0} : hdf5::shape_of(object),
                       static_cast<Index>(H5Tget_size(type)), plain_type(type), lookup(name)});
    v.is_a_dimension = path != name || hdf5::text_attribute(object, "CLASS") == "DIMENSION_SCALE";
    v.open = [filters, file, name, shape = v.shape, chunk = hdf5::chunk_of(object)](Index cache) {
      const auto dataset = std::make_shared<Handle>(
          hdf5::open_dataset(*file, name, chunks_to_keep(shape, chunk, cache)));
      hdf5::require_filters(*dataset);
      return [dataset](const Box& box, void* to) {
        hdf5::read_box(*dataset, box, Handle(H5Dget_type(*dataset)), to);
      };
    };
    describe_storage(object, v);
    add_sources(object, stored);
  }
}

}  // namespace

bool StoredFile::is_one(const std::string& file) {
  if (std::error_code ignored; std::filesystem::is_directory(file, ignored)) return false;
  const File opened(file, File::reading);
  return opened.read_text(0, 3) == "CDF" || hdf5::has_signature(opened);
}

StoredFile::StoredFile(const std::string& file) : path(file) {
  refuse_foreign_formats(file);
  is_classic = File(file, File::reading).read_text(0, 3) == "CDF";
  if (!is_one(file)) fail("'", path, "' is not a NetCDF or HDF5 file");
  hdf5::on_file("read", path, [&] { is_classic ? list_classic(*this) : list_hdf5(*this); });
}

}  // namespace pintuck::detail
