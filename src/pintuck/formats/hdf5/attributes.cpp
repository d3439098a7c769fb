#include "pintuck/formats/hdf5/attributes.hpp"

#include <algorithm>

#include "pintuck/formats/netcdf/json_values.hpp"

namespace pintuck::detail::hdf5 {
namespace {

nc_type netcdf_type_of(hid_t native) {
  const std::array<std::pair<hid_t, nc_type>, 10> types{{{H5T_NATIVE_INT8, NC_BYTE},
                                                         {H5T_NATIVE_UINT8, NC_UBYTE},
                                                         {H5T_NATIVE_INT16, NC_SHORT},
                                                         {H5T_NATIVE_UINT16, NC_USHORT},
                                                         {H5T_NATIVE_INT32, NC_INT},
                                                         {H5T_NATIVE_UINT32, NC_UINT},
                                                         {H5T_NATIVE_INT64, NC_INT64},
                                                         {H5T_NATIVE_UINT64, NC_UINT64},
                                                         {H5T_NATIVE_FLOAT, NC_FLOAT},
                                                         {H5T_NATIVE_DOUBLE, NC_DOUBLE}}};
  for (const auto& [own, type] : types) {
    if (H5Tequal(own, native) > 0) return type;
  }
  return NC_NAT;
}

netcdf::json attributes_as_json(hid_t object) {
  netcdf::json list = netcdf::json::array();
  for (const std::string& name : attribute_names(object, H5_INDEX_NAME)) {
    // The variables that a link names do not come along.
    const auto is_it = [&](const netcdf::Link& link) { return name == link.attribute; };
    if (netcdf::is_reserved(name) || std::any_of(netcdf::links.begin(), netcdf::links.end(), is_it))
      continue;
    const Handle attribute(H5Aopen(object, name.c_str(), H5P_DEFAULT));
    const Handle stored(H5Aget_type(attribute));
    const H5T_class_t kind = H5Tget_class(stored);
    const hssize_t n = H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute)));
    const auto add = [&](nc_type type, const netcdf::json& values) {
      list.push_back({{"name", netcdf::legal_name(name)}, {"type", type}, {"values", values}});
    };
    if (n < 1 || H5Aget_storage_size(attribute) > longest_attribute) continue;
    if (kind == H5T_STRING && n == 1)
      add(NC_CHAR, netcdf::text_as_json(text_attribute(object, name.c_str())));
    if (kind != H5T_INTEGER && kind != H5T_FLOAT) continue;
    const Handle native(H5Tget_native_type(stored, H5T_DIR_ASCEND));
    if (const nc_type type = netcdf_type_of(native); type != NC_NAT)
      add(type, netcdf::values_of(type, n, [&](void* to) {
            return check(H5Aread(attribute, native, to)), NC_NOERR;
          }));
  }
  return list;
}

}  // namespace

std::string metadata_of(hid_t file, hid_t dataset, const std::string& name) {
  netcdf::json all = netcdf::plain_metadata(name, count(shape_of(dataset)));
  all["attributes"] = attributes_as_json(dataset);
  all["global_attributes"] = attributes_as_json(Handle(H5Gopen2(file, "/", H5P_DEFAULT)));
  return all["attributes"].empty() && all["global_attributes"].empty() ? "" : all.dump();
}

Decoding::Lookup attribute_lookup(hid_t object) {
  return [object](const char* name) -> Decoding::Attribute {
    std::vector<double> values = numbers_attribute<double>(object, name);
    if (values.empty()) return {{}, false, text_attribute(object, name)};
    const Handle stored(H5Aopen(object, name, H5P_DEFAULT));
    return {std::move(values), H5Tget_class(Handle(H5Aget_type(stored))) == H5T_FLOAT};
  };
}

}  // namespace pintuck::detail::hdf5
