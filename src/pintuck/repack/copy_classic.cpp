#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/repack/copy.hpp"

namespace pintuck::detail {
namespace {

using netcdf::check;

void copy_attributes(int from, int id, int to, nc_type type, std::vector<std::string>& renamed) {
  netcdf::json attributes = netcdf::attributes_of(from, id);
  for (netcdf::json& attribute : attributes) {
    const std::string name = attribute["name"];
    // Classic files allow a fill of any type and length, and NetCDF-4 does not.
    const bool foreign_fill =
        name == "_FillValue" && id != NC_GLOBAL &&
        (attribute["type"] != type || (type == NC_CHAR ? netcdf::text_of(attribute["values"]).size()
                                                       : attribute["values"].size()) != 1);
    if (foreign_fill && type != NC_CHAR && attribute["type"] != NC_CHAR &&
        attribute["values"].size() == 1) {
      attribute["type"] = type;
    } else if (foreign_fill || netcdf::is_reserved(name)) {
      attribute["name"] = name + "_";
      renamed.push_back(name);
    }
  }
  netcdf::put_attributes(to, id, attributes);
}

void define_variable(const netcdf::Variable& v, int file, const ChunkFormat* format) {
  int id = 0;
  check(nc_def_var(file, netcdf::legal_name(v.name).c_str(), v.type, count(v.dimensions),
                   v.dimensions.data(), &id));
  const Index entries = saturating_product(v.shape);
  constexpr Index fewest_to_deflate = 1024;
  if (format == nullptr && entries < fewest_to_deflate) return;
  const Extents chunk = format != nullptr
                            ? format->shape
                            : tile_extents(v.shape, last_fastest(count(v.shape)), Index{1} << 19);
  check(nc_def_var_chunking(file, id, NC_CHUNKED, netcdf::sizes(chunk).data()));
  if (format == nullptr) return check(nc_def_var_deflate(file, id, 1, 1, 4));
  const std::vector<unsigned> parameters = format->parameters_for_hdf5();
  check(nc_def_var_filter(file, id, hdf5_filter_id, parameters.size(), parameters.data()));
}

}  // namespace

std::vector<std::string> copy_classic_netcdf(const std::string& input, const OutputFile& output,
                                             const ChunkFormats& coded) {
  const netcdf::OpenFile from(input);
  netcdf::OpenFile to;
  check(nc_create(output.temporary().c_str(), NC_NETCDF4 | NC_CLOBBER, &to.id));
  // Dimensions and variables get the same numbers, since they are defined in the same order.
  int dimensions = 0;
  int unlimited = -1;
  check(nc_inq(from.id, &dimensions, nullptr, nullptr, &unlimited));
  for (int i = 0, id = 0; i < dimensions; ++i) {
    netcdf::Name name{};
    std::size_t length = 0;
    check(nc_inq_dim(from.id, i, name.data(), &length));
    check(nc_def_dim(to.id, netcdf::legal_name(name.data()).c_str(),
                     i == unlimited ? NC_UNLIMITED : length, &id));
  }
  std::vector<std::string> renamed;
  copy_attributes(from.id, NC_GLOBAL, to.id, NC_NAT, renamed);
  const auto variables = netcdf::variables_of(from, input);
  for (const auto& [name, v] : variables) {
    define_variable(v, to.id, coded.count(name) > 0 ? &coded.at(name) : nullptr);
    copy_attributes(from.id, v.id, to.id, v.type, renamed);
  }
  check(nc_enddef(to.id));
  for (const auto& entry : variables) {
    const netcdf::Variable& v = entry.second;
    if (coded.count(entry.first) > 0) continue;
    const Modes layout = last_fastest(count(v.shape));
    for_each_tile(
        Box::whole(v.shape), tile_extents(v.shape, layout, Index{1} << 19), layout,
        [&](const Box& box) {
          std::vector<char> values(box.size() * netcdf::type_bytes(v.type));
          const auto offsets = netcdf::sizes(box.offsets);
          const auto extents = netcdf::sizes(box.extents);
          check(nc_get_vara(from.id, v.id, offsets.data(), extents.data(), values.data()));
          check(nc_put_vara(to.id, v.id, offsets.data(), extents.data(), values.data()));
        });
  }
  check(nc_close(std::exchange(to.id, -1)));
  return renamed;
}

}  // namespace pintuck::detail
