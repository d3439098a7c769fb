#include "pintuck/formats/hdf5/hdf5.hpp"

#include "pintuck/chunks.hpp"
#include "pintuck/core/error.hpp"

#include <map>

namespace pintuck::detail::hdf5 {
namespace {

std::vector<hsize_t> sizes(const Extents& values) { return {values.begin(), values.end()}; }

Handle space_of(const Extents& shape) {
  return Handle(shape.empty() ? H5Screate(H5S_SCALAR)
                              : H5Screate_simple(count(shape), sizes(shape).data(), nullptr));
}

Handle selected(hid_t dataset, const Box& box, const Extents& steps) {
  Handle space(H5Dget_space(dataset));
  if (box.extents.empty()) return space;
  const std::vector<hsize_t> strides = sizes(steps);
  check(H5Sselect_hyperslab(space, H5S_SELECT_SET, sizes(box.offsets).data(),
                            steps.empty() ? nullptr : strides.data(), sizes(box.extents).data(),
                            nullptr));
  return space;
}

/// A failed system call comes as a long dump, with the reason in quotes.
std::string shortened(const std::string& cause) {
  const std::string marker = "error message = '";
  const std::size_t at = cause.find(marker);
  if (at == std::string::npos) return cause.substr(0, cause.find('\n'));
  const std::size_t first = at + marker.size();
  return cause.substr(first, cause.find('\'', first) - first);
}

}  // namespace

Quiet::Quiet() {
  H5Eget_auto2(H5E_DEFAULT, &printer_, &printer_data_);
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
}

Quiet::~Quiet() { H5Eset_auto2(H5E_DEFAULT, printer_, printer_data_); }

void check(std::int64_t status) {
  if (status >= 0) return;
  std::string cause = "HDF5 failed";
  const auto keep_first = [](unsigned depth, const H5E_error2_t* error, void* found) -> herr_t {
    if (depth == 0 && error->desc != nullptr) *static_cast<std::string*>(found) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_first, &cause);
  fail(shortened(cause),
       cause.rfind("bad version number", 0) == 0
           ? text("; it is damaged, or holds a type such as HDF5 2.0's complex numbers, which this "
                  "build's HDF5 ",
                  H5_VERS_MAJOR, ".", H5_VERS_MINOR, " does not know")
           : "");
}

Handle::~Handle() {
  if (id_ < 0) return;
  const Quiet quiet;
  if (H5Idec_ref(id_) < 0) has_a_broken_file = true;
}

void Handle::close() {
  const int status = H5Idec_ref(std::exchange(id_, -1));
  if (status < 0) has_a_broken_file = true;
  check(status);
}

void on_file(const char* action, const std::string& path, const std::function<void()>& work) {
  const Quiet quiet;
  try {
    work();
  } catch (const Error& error) {
    fail("cannot ", action, " '", path, "': ", error.what());
  }
}

bool has_signature(const File& file) {
  // A user block, such as MATLAB's, may come first.
  for (Index offset = 0; offset < file.size(); offset = std::max<Index>(2 * offset, 512)) {
    if (file.read_text(offset, 8) == "\x89HDF\r\n\x1a\n") return true;
  }
  return false;
}

std::vector<std::string> object_names(hid_t file, bool as_created) {
  std::vector<std::string> names;
  const auto note = [](hid_t /*group*/, const char* name, const H5L_info_t* link,
                       void* list) -> herr_t {
    if (link->type == H5L_TYPE_HARD)
      static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return 0;
  };
  check(H5Lvisit(file, as_created ? H5_INDEX_CRT_ORDER : H5_INDEX_NAME, H5_ITER_INC, note, &names));
  return names;
}

std::vector<std::string> attribute_names(hid_t object, H5_index_t order) {
  std::vector<std::string> names;
  const auto note = [](hid_t /*object*/, const char* name, const H5A_info_t* /*info*/,
                       void* list) -> herr_t {
    static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return 0;
  };
  check(H5Aiterate2(object, order, H5_ITER_INC, nullptr, note, &names));
  return names;
}

void require_filter(unsigned id) {
  if (H5Zfilter_avail(static_cast<H5Z_filter_t>(id)) > 0) return;
  static const std::map<unsigned, const char*> names{{4, "szip"},
                                                     {307, "bzip2"},
                                                     {32000, "lzf"},
                                                     {32001, "blosc"},
                                                     {32004, "lz4"},
                                                     {32008, "bitshuffle"},
                                                     {32013, "zfp"},
                                                     {32015, "zstd"},
                                                     {32017, "sz"},
                                                     {32024, "sz3"},
                                                     {32026, "blosc2"},
                                                     {32028, "sperr"},
                                                     {hdf5_filter_id, "pintuck"}};
  fail(
      "it needs the ", names.count(id) > 0 ? text(names.at(id), " ") : "", "filter (HDF5 filter ",
      id,
      "), which is not installed; set HDF5_PLUGIN_PATH to a folder that holds its plugin, such as ",
      id == hdf5_filter_id ? "pintuck's lib/hdf5"
                           : "the plugins of netCDF-C or of Python's hdf5plugin");
}

std::vector<std::pair<unsigned, std::vector<unsigned>>> filters_of(hid_t dataset) {
  // HDF5 takes any more room for a mistake.
  constexpr std::size_t most_parameters = 256;
  const Handle storage(H5Dget_create_plist(dataset));
  std::vector<std::pair<unsigned, std::vector<unsigned>>> filters(
      std::max(H5Pget_nfilters(storage), 0));
  for (int i = 0; i < count(filters); ++i) {
    auto& [id, parameters] = filters[i];
    unsigned flags = 0;
    std::size_t n = most_parameters;
    parameters.resize(n);
    id = H5Pget_filter2(storage, i, &flags, &n, parameters.data(), 0, nullptr, nullptr);
    parameters.resize(std::min(n, most_parameters));
  }
  return filters;
}

void require_filters(hid_t dataset) {
  for (const auto& filter : filters_of(dataset)) require_filter(filter.first);
}

Handle open_dataset(hid_t file, const std::string& name, Index chunks) {
  Handle dataset(H5Dopen2(file, name.c_str(), H5P_DEFAULT));
  const Extents chunk = chunk_of(dataset);
  if (chunk.empty()) return dataset;
  const auto width = static_cast<Index>(H5Tget_size(Handle(H5Dget_type(dataset))));
  // While it is open, a dataset keeps the cache that it has.
  dataset.close();
  const Handle access(H5Pcreate(H5P_DATASET_ACCESS));
  check(H5Pset_chunk_cache(access, chunk_cache_slots, chunk_cache_bytes(chunk, width, chunks), 0));
  return Handle(H5Dopen2(file, name.c_str(), access));
}

Extents chunk_of(hid_t dataset) {
  const Handle storage(H5Dget_create_plist(dataset));
  if (H5Pget_layout(storage) != H5D_CHUNKED) return {};
  std::vector<hsize_t> chunk(shape_of(dataset).size());
  check(H5Pget_chunk(storage, count(chunk), chunk.data()));
  return {chunk.begin(), chunk.end()};
}

bool is_netcdf(const std::string& path) {
  bool found = false;
  on_file("read", path, [&] {
    const Handle file = open_file(path);
    // Files from before netCDF 4.4.1 have no _NCProperties, and the oldest no _Netcdf4Dimid.
    // They all have dimension scales and track the order of creation, as few other files do.
    unsigned order = 0;
    const Handle root(H5Gopen2(file, "/", H5P_DEFAULT));
    check(H5Pget_link_creation_order(Handle(H5Gget_create_plist(root)), &order));
    found = has_attribute(file, "_NCProperties") || has_attribute(file, "_nc3_strict");
    for (const std::string& name : found ? std::vector<std::string>() : object_names(file)) {
      // One that this HDF5 cannot open must not hide the others.
      const hid_t id = H5Oopen(file, name.c_str(), H5P_DEFAULT);
      if (id < 0) continue;
      const Handle object(id);
      found = has_attribute(object, "_Netcdf4Dimid") ||
              has_attribute(object, "_Netcdf4Coordinates") ||
              (text_attribute(object, "CLASS") == "DIMENSION_SCALE" &&
               (order != 0 ||
                text_attribute(object, "NAME").rfind("This is a netCDF dimension", 0) == 0));
      if (found) return;
    }
  });
  return found;
}

Handle open_file(const std::string& path) {
  return Handle(H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
}

Handle create_file(const std::string& path) {
  const Handle access(H5Pcreate(H5P_FILE_ACCESS));
  check(H5Pset_libver_bounds(access, H5F_LIBVER_V110, H5F_LIBVER_V110));
  // With no chunk cache, a full disk shows in the write itself and not when a handle closes.
  check(H5Pset_cache(access, 0, 0, 0, 1));
  return Handle(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access));
}

Handle access_for_copies() {
  Handle access(H5Pcreate(H5P_FILE_ACCESS));
  check(H5Pset_libver_bounds(access, H5F_LIBVER_V18, H5F_LIBVER_LATEST));
  return access;
}

bool has_link(hid_t group, const std::string& name) {
  for (std::size_t end = name.find('/', 1);; end = name.find('/', end + 1)) {
    const htri_t found = H5Lexists(group, name.substr(0, end).c_str(), H5P_DEFAULT);
    check(found);
    if (found == 0 || end == std::string::npos) return found > 0;
  }
}

bool has_attribute(hid_t object, const char* name) {
  const htri_t found = H5Aexists(object, name);
  check(found);
  return found > 0;
}

Extents shape_of(hid_t dataset) {
  const Handle space(H5Dget_space(dataset));
  const int order = H5Sget_simple_extent_ndims(space);
  check(order);
  std::vector<hsize_t> extents(order);
  check(H5Sget_simple_extent_dims(space, extents.data(), nullptr));
  for (const hsize_t extent : extents) {
    if (extent >> 62 != 0) fail("an array claims an extent of ", extent);
  }
  return {extents.begin(), extents.end()};
}

Handle create_dataset(hid_t file, const std::string& name, hid_t type, const Extents& shape,
                      const Extents& chunk, bool deflate) {
  const Handle links(H5Pcreate(H5P_LINK_CREATE));
  check(H5Pset_create_intermediate_group(links, 1));
  const Handle storage(H5Pcreate(H5P_DATASET_CREATE));
  check(H5Pset_obj_track_times(storage, false));
  if (!chunk.empty()) {
    check(H5Pset_chunk(storage, count(chunk), sizes(chunk).data()));
    if (deflate) check(H5Pset_deflate(storage, 6));
    check(H5Pset_fletcher32(storage));
  }
  return Handle(H5Dcreate2(file, name.c_str(), type, space_of(shape), links, storage, H5P_DEFAULT));
}

void read_box(hid_t dataset, const Box& box, hid_t type, void* to, const Extents& steps) {
  check(H5Dread(dataset, type, space_of(box.extents), selected(dataset, box, steps), H5P_DEFAULT,
                to));
}

void write_box(hid_t dataset, const Box& box, hid_t type, const void* from) {
  check(H5Dwrite(dataset, type, space_of(box.extents), selected(dataset, box, {}), H5P_DEFAULT,
                 from));
}

void write_attribute(hid_t object, const char* name, const std::string& value) {
  // Strings of variable length would live in a heap that has no checksum.
  const Handle type(H5Tcopy(H5T_C_S1));
  check(H5Tset_size(type, value.size() + 1));
  check(H5Tset_cset(type, H5T_CSET_UTF8));
  write_attribute(object, name, type, value.c_str());
}

void write_attribute(hid_t object, const char* name, hid_t type, const void* values,
                     std::optional<Index> n) {
  const Handle attribute(H5Acreate2(object, name, type, space_of(n ? Extents{*n} : Extents{}),
                                    H5P_DEFAULT, H5P_DEFAULT));
  check(H5Awrite(attribute, type, values));
}

std::string text_attribute(hid_t object, const char* name) {
  if (!has_attribute(object, name)) return "";
  const Handle attribute(H5Aopen(object, name, H5P_DEFAULT));
  const Handle type(H5Aget_type(attribute));
  if (H5Tget_class(type) != H5T_STRING ||
      H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute))) != 1)
    return "";
  if (H5Tis_variable_str(type) > 0) {
    char* letters = nullptr;
    check(H5Aread(attribute, type, static_cast<void*>(&letters)));
    std::string value = letters != nullptr ? letters : "";
    H5free_memory(letters);
    return value;
  }
  if (H5Tget_size(type) > longest_attribute) fail("the attribute ", name, " is too long");
  std::string value(H5Tget_size(type), '\0');
  check(H5Aread(attribute, type, value.data()));
  return value.substr(0, value.find('\0'));
}

template <class T>
std::vector<T> numbers_attribute(hid_t object, const char* name) {
  if (!has_attribute(object, name)) return {};
  const Handle attribute(H5Aopen(object, name, H5P_DEFAULT));
  const H5T_class_t kind = H5Tget_class(Handle(H5Aget_type(attribute)));
  const hssize_t n = H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute)));
  if ((kind != H5T_INTEGER && kind != H5T_FLOAT) || n < 1) return {};
  if (n > longest_attribute) fail("the attribute ", name, " is too long");
  std::vector<T> values(n);
  check(H5Aread(attribute, native_type<T>(), values.data()));
  return values;
}

template std::vector<double> numbers_attribute(hid_t, const char*);
template std::vector<Index> numbers_attribute(hid_t, const char*);

}  // namespace pintuck::detail::hdf5
