#include <algorithm>
#include <map>
#include <set>

#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

using netcdf::check;
using netcdf::Variable;

std::vector<Candidate> candidates_among(
    const std::vector<std::pair<std::string, Variable>>& variables) {
  std::set<std::string> coordinates;
  std::set<std::string> helpers;
  for (const auto& [path, variable] : variables) {
    for (const std::string& name : variable.companions(true))
      coordinates.insert(split(name, '/').back());
    for (const std::string& name : variable.companions()) helpers.insert(split(name, '/').back());
    coordinates.insert(variable.dimension_names.begin(), variable.dimension_names.end());
  }
  std::vector<Candidate> found;
  for (const auto& [path, variable] : variables) {
    if (variable.is_numeric() && !variable.shape.empty() && coordinates.count(variable.name) == 0)
      found.push_back({path, variable.shape, helpers.count(variable.name) > 0});
  }
  return found;
}

Decoding::Lookup attribute_lookup(int group, int id) {
  return [=](const char* name) -> Decoding::Attribute {
    nc_type type = NC_NAT;
    std::size_t length = 0;
    if (nc_inq_att(group, id, name, &type, &length) != NC_NOERR || length == 0) return {};
    if (type == NC_CHAR || type >= NC_STRING)
      return {{}, false, netcdf::text_attribute(group, id, name)};
    std::vector<double> values(length);
    check(nc_get_att_double(group, id, name, values.data()));
    return {values, type == NC_FLOAT || type == NC_DOUBLE};
  };
}

/// Bytes have none, by NetCDF's own rule: they have too few values to spare one.
std::optional<double> default_fill(const Variable& v) {
  if (netcdf::type_bytes(v.type) == 1) return std::nullopt;
  const std::map<nc_type, double> fills{{NC_SHORT, NC_FILL_SHORT},
                                        {NC_USHORT, NC_FILL_USHORT},
                                        {NC_INT, NC_FILL_INT},
                                        {NC_UINT, NC_FILL_UINT},
                                        {NC_INT64, static_cast<double>(NC_FILL_INT64)},
                                        {NC_UINT64, static_cast<double>(NC_FILL_UINT64)},
                                        {NC_FLOAT, NC_FILL_FLOAT},
                                        {NC_DOUBLE, NC_FILL_DOUBLE}};
  return fills.at(v.type);
}

class NetcdfDataset final : public Dataset {
 public:
  NetcdfDataset(const std::string& path, const std::string& wanted) : path_(path) {
    std::vector<std::pair<std::string, Variable>> variables;
    hdf5::on_file("read", path, [&] {
      file_ = std::make_shared<netcdf::OpenFile>(path);
      variables = netcdf::variables_of(*file_, path);
    });
    const std::vector<Candidate> candidates = candidates_among(variables);
    info_.variable = wanted.substr(wanted[0] == '/' ? 1 : 0);
    if (wanted.empty()) choose_variable(candidates, path, info_);
    const auto found = std::find_if(variables.begin(), variables.end(), [&](const auto& entry) {
      return entry.first == info_.variable;
    });
    if (found == variables.end()) no_such_variable(candidates, path, wanted);
    hdf5::on_file("read", path, [&] { describe(variable_.emplace(found->second)); });
  }

  void read(const Box& box, double* out) override {
    hdf5::on_file("read", path_, [&] {
      variable_->check_read(nc_get_vara_double(variable_->group, variable_->id,
                                               netcdf::sizes(box.offsets).data(),
                                               netcdf::sizes(box.extents).data(), out));
    });
    decoding_.apply(out, box.size());
  }
  void keep_chunks(Index chunks) override {
    hdf5::on_file("read", path_, [&] { variable_->keep_chunks(chunks); });
  }

 private:
  void describe(const Variable& v) {
    if (!v.is_numeric()) fail("'", v.name, "' does not hold real numbers");
    const bool is_float = v.type == NC_FLOAT || v.type == NC_DOUBLE;
    const bool is_signed =
        v.type == NC_BYTE || v.type == NC_SHORT || v.type == NC_INT || v.type == NC_INT64;
    info_.type = {is_float    ? 'f'
                  : is_signed ? 'i'
                              : 'u',
                  static_cast<int>(netcdf::type_bytes(v.type))};
    info_.shape = v.shape;
    info_.layout = last_fastest(count(v.shape));
    info_.stored_bytes =
        std::min(saturating_product({saturating_product(v.shape), info_.type.bytes}),
                 File(path_, File::reading).size());
    info_.chunk = v.chunk();
    v.keep_chunks(1);
    decoding_ = Decoding(info_, attribute_lookup(v.group, v.id),
                         attribute_lookup(file_->id, NC_GLOBAL), default_fill(v));
    netcdf::describe(file_, path_, v, info_);
  }

  std::string path_;
  std::shared_ptr<netcdf::OpenFile> file_;
  std::optional<Variable> variable_;
};

}  // namespace

DatasetHandle open_netcdf(const std::string& path, const std::string& variable) {
  return std::make_unique<NetcdfDataset>(path, variable);
}

}  // namespace pintuck::detail
