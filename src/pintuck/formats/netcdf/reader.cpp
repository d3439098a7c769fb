#include <algorithm>
#include <filesystem>
#include <set>

#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {

netcdf::Variable::Variable(int group_id, int variable_id) : group(group_id), id(variable_id) {
  Name buffer{};
  int order = 0;
  check(nc_inq_var(group, id, buffer.data(), &type, &order, nullptr, nullptr));
  name = buffer.data();
  dimensions.resize(order);
  if (order > 0) check(nc_inq_vardimid(group, id, dimensions.data()));
  for (const int dimension : dimensions) {
    std::size_t length = 0;
    check(nc_inq_dim(group, dimension, buffer.data(), &length));
    dimension_names.emplace_back(buffer.data());
    shape.push_back(static_cast<Index>(std::min<std::size_t>(length, std::size_t{1} << 62)));
  }
}

std::string netcdf::Variable::text_attribute(const char* attribute) const {
  nc_type kind = NC_NAT;
  std::size_t length = 0;
  if (nc_inq_att(group, id, attribute, &kind, &length) != NC_NOERR) return "";
  if (kind == NC_STRING && length == 1) {
    char* letters = nullptr;
    check(nc_get_att_string(group, id, attribute, &letters));
    std::string value = letters != nullptr ? letters : "";
    nc_free_string(1, &letters);
    return value;
  }
  std::string value(kind == NC_CHAR ? length : 0, '\0');
  if (!value.empty()) check(nc_get_att_text(group, id, attribute, value.data()));
  return value.substr(0, value.find('\0'));
}

std::vector<std::string> netcdf::Variable::companions() const {
  std::vector<std::string> names;
  for (const char* attribute : {"coordinates", "bounds", "climatology", "edges", "grid_mapping"}) {
    for (const std::string& word : split(text_attribute(attribute), ' ')) {
      if (!word.empty()) names.push_back(word);
    }
  }
  return names;
}

namespace {

using netcdf::check;
using netcdf::Variable;

/// Every variable of a group and of those inside it, by path.
void collect(int group, const std::string& prefix,
             std::vector<std::pair<std::string, Variable>>& found) {
  int n = 0;
  check(nc_inq_nvars(group, &n));
  for (int id = 0; id < n; ++id) {
    const Variable variable(group, id);
    found.emplace_back(prefix + variable.name, variable);
  }
  check(nc_inq_grps(group, &n, nullptr));
  std::vector<int> children(n);
  if (n > 0) check(nc_inq_grps(group, nullptr, children.data()));
  for (const int child : children) {
    netcdf::Name name{};
    check(nc_inq_grpname(child, name.data()));
    collect(child, prefix + name.data() + "/", found);
  }
}

std::vector<Candidate> candidates_among(
    const std::vector<std::pair<std::string, Variable>>& variables) {
  std::set<std::string> auxiliary;
  for (const auto& [path, variable] : variables) {
    for (const std::string& name : variable.companions()) auxiliary.insert(name);
    auxiliary.insert(variable.dimension_names.begin(), variable.dimension_names.end());
  }
  std::vector<Candidate> found;
  for (const auto& [path, variable] : variables) {
    if (variable.is_numeric() && !variable.shape.empty() && auxiliary.count(variable.name) == 0) {
      found.push_back({path, variable.shape});
    }
  }
  return found;
}

double type_bytes(int file, nc_type type) {
  std::size_t bytes = 0;
  check(nc_inq_type(file, type, nullptr, &bytes));
  return static_cast<double>(bytes);
}

/// The least size of a classic file with this header, by the format's grammar. The library itself
/// reads zeros past the end of a truncated one.
double classic_size(int file, int format,
                    const std::vector<std::pair<std::string, Variable>>& variables) {
  const double word = format == NC_FORMAT_64BIT_DATA ? 8 : 4;
  const auto padded = [](double bytes) { return 4 * std::ceil(bytes / 4); };
  const auto name_size = [&](const std::string& name) {
    return word + padded(static_cast<double>(name.size()));
  };
  netcdf::Name name{};
  const auto attributes_size = [&](int id) {
    int n = 0;
    check(nc_inq_varnatts(file, id, &n));
    double bytes = 4 + word;
    for (int i = 0; i < n; ++i) {
      nc_type type = NC_NAT;
      std::size_t length = 0;
      check(nc_inq_attname(file, id, i, name.data()));
      check(nc_inq_att(file, id, name.data(), &type, &length));
      bytes += name_size(name.data()) + 4 + word +
               padded(static_cast<double>(length) * type_bytes(file, type));
    }
    return bytes;
  };
  int dimensions = 0;
  int record_dimension = -1;
  check(nc_inq(file, &dimensions, nullptr, nullptr, &record_dimension));
  double bytes = 4 + word + 2 * (4 + word) + attributes_size(NC_GLOBAL);
  for (int i = 0; i < dimensions; ++i) {
    check(nc_inq_dimname(file, i, name.data()));
    bytes += name_size(name.data()) + word;
  }
  const auto by_record = [&](const auto& entry) {
    return contains(entry.second.dimensions, record_dimension);
  };
  const bool records_are_padded = std::count_if(variables.begin(), variables.end(), by_record) > 1;
  double last_padding = 0;
  for (const auto& entry : variables) {
    const Variable& v = entry.second;
    bytes += name_size(v.name) + word * (2 + count(v.shape)) + attributes_size(v.id) + 4 +
             (format == NC_FORMAT_CLASSIC ? 4 : 8);
    const double data = static_cast<double>(saturating_product(v.shape)) * type_bytes(file, v.type);
    const double records =
        by_record(entry) ? static_cast<double>(std::max<Index>(v.shape[0], 1)) : 1;
    const double padding =
        by_record(entry) && !records_are_padded ? 0 : padded(data / records) - data / records;
    bytes += data + records * padding;
    last_padding = std::max(last_padding, padding);
  }
  return bytes - last_padding;
}

class NetcdfDataset final : public Dataset {
 public:
  NetcdfDataset(const std::string& path, const std::string& wanted) : path_(path) {
    std::vector<std::pair<std::string, Variable>> variables;
    hdf5::on_file("read", path, [&] {
      // An absolute path cannot be taken for a URL.
      check(nc_open(std::filesystem::absolute(path).c_str(), NC_NOWRITE, &file_.id));
      collect(file_.id, "", variables);
      int format = 0;
      check(nc_inq_format(file_.id, &format));
      if (format == NC_FORMAT_NETCDF4 || format == NC_FORMAT_NETCDF4_CLASSIC) return;
      const Index size = File(path, File::reading).size();
      const double needed = classic_size(file_.id, format, variables);
      if (static_cast<double>(size) < needed) {
        fail("it is truncated: it has ", size, " bytes, and its header describes ",
             static_cast<Index>(std::min(needed, 9e18)));
      }
    });
    const std::vector<Candidate> candidates = candidates_among(variables);
    info_.variable = wanted.empty() ? choose_variable(candidates, path)
                                    : wanted.substr(wanted[0] == '/' ? 1 : 0);
    const auto found = std::find_if(variables.begin(), variables.end(), [&](const auto& entry) {
      return entry.first == info_.variable;
    });
    if (found == variables.end()) no_such_variable(candidates, path, wanted);
    hdf5::on_file("read", path, [&] { describe(found->second); });
  }

  void read(const Box& box, double* out) override {
    hdf5::on_file("read", path_, [&] {
      check(nc_get_vara_double(group_, id_, netcdf::sizes(box.offsets).data(),
                               netcdf::sizes(box.extents).data(), out));
    });
    decoding_.apply(out, box.size());
  }

 private:
  void describe(const Variable& v) {
    if (!v.is_numeric()) fail("'", v.name, "' does not hold real numbers");
    group_ = v.group;
    id_ = v.id;
    const bool is_float = v.type == NC_FLOAT || v.type == NC_DOUBLE;
    const bool is_signed =
        v.type == NC_BYTE || v.type == NC_SHORT || v.type == NC_INT || v.type == NC_INT64;
    info_.type = {is_float    ? 'f'
                  : is_signed ? 'i'
                              : 'u',
                  static_cast<int>(type_bytes(group_, v.type))};
    info_.shape = v.shape;
    info_.layout = last_fastest(count(v.shape));
    info_.stored_bytes =
        std::min(saturating_product({saturating_product(v.shape), info_.type.bytes}),
                 File(path_, File::reading).size());
    int storage = NC_CONTIGUOUS;
    std::vector<std::size_t> chunk(v.shape.size() + 1);
    if (nc_inq_var_chunking(group_, id_, &storage, chunk.data()) == NC_NOERR &&
        storage == NC_CHUNKED) {
      info_.chunk.assign(chunk.begin(), chunk.end() - 1);
    }
    const auto attribute = [&](const char* name) -> Decoding::Attribute {
      nc_type type = NC_NAT;
      std::size_t length = 0;
      if (nc_inq_att(group_, id_, name, &type, &length) != NC_NOERR || type == NC_CHAR ||
          type >= NC_STRING || length == 0) {
        // Entries that were never written hold the default fill value.
        return is_float && name == std::string("_FillValue") ? Decoding::Attribute{{NC_FILL_DOUBLE}}
                                                             : Decoding::Attribute{};
      }
      std::vector<double> values(length);
      check(nc_get_att_double(group_, id_, name, values.data()));
      return {values, type == NC_FLOAT || type == NC_DOUBLE};
    };
    decoding_ = Decoding(info_, attribute, lowercase(v.text_attribute("_Unsigned")) == "true");
    info_.metadata = netcdf::describe(file_.id, v);
  }

  std::string path_;
  netcdf::OpenFile file_;
  int group_ = 0;
  int id_ = 0;
  Decoding decoding_;
};

}  // namespace

DatasetHandle open_netcdf(const std::string& path, const std::string& variable) {
  return std::make_unique<NetcdfDataset>(path, variable);
}

}  // namespace pintuck::detail
