#include <algorithm>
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
    info_.type.stored = v.scalar_type();
    info_.shape = v.shape;
    info_.layout = last_fastest(count(v.shape));
    info_.stored_bytes =
        std::min(saturating_product({saturating_product(v.shape), info_.type.stored.bytes}),
                 File(path_, File::reading).size());
    info_.chunk = v.chunk();
    v.keep_chunks(1);
    decoding_ = Decoding(info_, netcdf::attribute_lookup(v.group, v.id),
                         netcdf::attribute_lookup(file_->id, NC_GLOBAL), v.default_fill());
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
