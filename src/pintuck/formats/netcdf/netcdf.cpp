#include "pintuck/formats/netcdf/netcdf.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <map>

#include "pintuck/formats/text.hpp"

namespace pintuck::detail::netcdf {
namespace {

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
    Name name{};
    check(nc_inq_grpname(child, name.data()));
    collect(child, prefix + name.data() + "/", found);
  }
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
  Name name{};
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
               padded(static_cast<double>(length) * static_cast<double>(type_bytes(type)));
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
    const double data =
        static_cast<double>(saturating_product(v.shape)) * static_cast<double>(type_bytes(v.type));
    const double records =
        by_record(entry) ? static_cast<double>(std::max<Index>(v.shape[0], 1)) : 1;
    const double padding =
        by_record(entry) && !records_are_padded ? 0 : padded(data / records) - data / records;
    bytes += data + records * padding;
    last_padding = std::max(last_padding, padding);
  }
  return bytes - last_padding;
}

}  // namespace

Index type_bytes(nc_type type) {
  Index bytes = 0;
  with_type(type, [&](auto value) { bytes = sizeof value; });
  return bytes;
}

OpenFile::OpenFile(const std::string& path) : OpenFile() {
  // An absolute path cannot be taken for a URL.
  check(nc_open(std::filesystem::absolute(path).c_str(), NC_NOWRITE, &id));
}

std::vector<std::pair<std::string, Variable>> variables_of(const OpenFile& file,
                                                           const std::string& path) {
  std::vector<std::pair<std::string, Variable>> variables;
  collect(file.id, "", variables);
  int format = 0;
  check(nc_inq_format(file.id, &format));
  if (format == NC_FORMAT_NETCDF4 || format == NC_FORMAT_NETCDF4_CLASSIC) return variables;
  const Index size = File(path, File::reading).size();
  const double needed = classic_size(file.id, format, variables);
  if (static_cast<double>(size) < needed) {
    fail("it is truncated: it has ", size, " bytes, and its header describes ",
         static_cast<Index>(std::min(needed, 9e18)));
  }
  return variables;
}

std::string text_attribute(int group, int id, const char* attribute) {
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

Decoding::Lookup attribute_lookup(int group, int id) {
  return [=](const char* name) -> Decoding::Attribute {
    nc_type type = NC_NAT;
    std::size_t length = 0;
    if (nc_inq_att(group, id, name, &type, &length) != NC_NOERR || length == 0) return {};
    if (type == NC_CHAR || type >= NC_STRING) return {{}, false, text_attribute(group, id, name)};
    std::vector<double> values(length);
    check(nc_get_att_double(group, id, name, values.data()));
    return {values, type == NC_FLOAT || type == NC_DOUBLE};
  };
}

std::optional<double> Variable::default_fill() const {
  if (type_bytes(type) == 1) return std::nullopt;
  const std::map<nc_type, double> fills{{NC_SHORT, NC_FILL_SHORT},
                                        {NC_USHORT, NC_FILL_USHORT},
                                        {NC_INT, NC_FILL_INT},
                                        {NC_UINT, NC_FILL_UINT},
                                        {NC_INT64, static_cast<double>(NC_FILL_INT64)},
                                        {NC_UINT64, static_cast<double>(NC_FILL_UINT64)},
                                        {NC_FLOAT, NC_FILL_FLOAT},
                                        {NC_DOUBLE, NC_FILL_DOUBLE}};
  return fills.at(type);
}

ScalarType Variable::scalar_type() const {
  const bool is_signed = type == NC_BYTE || type == NC_SHORT || type == NC_INT || type == NC_INT64;
  return {type == NC_FLOAT || type == NC_DOUBLE ? 'f'
          : is_signed                           ? 'i'
                                                : 'u',
          static_cast<int>(type_bytes(type))};
}

Variable::Variable(int group_id, int variable_id) : group(group_id), id(variable_id) {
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

std::vector<std::string> Variable::companions(bool coordinates_only) const {
  std::vector<std::string> names;
  for (const Link& link : links) {
    if (coordinates_only && !link.to_coordinates) continue;
    for (const std::string& word : words_in(text_attribute(link.attribute))) {
      if (const std::string target = link.variable_in(word); !target.empty())
        names.push_back(target);
    }
  }
  return names;
}

std::optional<Variable> Variable::find(const std::string& path) const {
  int at = group;
  int found = 0;
  std::vector<std::string> parts = split(path, '/');
  if (parts.size() == 1) {
    // A bare name is looked for in this group and then in those around it.
    do {
      if (nc_inq_varid(at, path.c_str(), &found) == NC_NOERR) return Variable(at, found);
    } while (nc_inq_grp_parent(at, &at) == NC_NOERR);
    return std::nullopt;
  }
  while (parts[0].empty() && nc_inq_grp_parent(at, &at) == NC_NOERR) {
  }
  for (auto part = parts.begin(); part + 1 != parts.end(); ++part) {
    if (part->empty() || *part == ".") continue;
    if ((*part == ".." ? nc_inq_grp_parent(at, &at) : nc_inq_grp_ncid(at, part->c_str(), &at)) !=
        NC_NOERR)
      return std::nullopt;
  }
  if (nc_inq_varid(at, parts.back().c_str(), &found) != NC_NOERR) return std::nullopt;
  return Variable(at, found);
}

Extents Variable::chunk() const {
  int storage = NC_CONTIGUOUS;
  std::vector<std::size_t> lengths(shape.size() + 1);
  if (nc_inq_var_chunking(group, id, &storage, lengths.data()) != NC_NOERR || storage != NC_CHUNKED)
    return {};
  return {lengths.begin(), lengths.end() - 1};
}

void Variable::keep_chunks(Index chunks) const {
  if (chunk().empty()) return;
  check(nc_set_var_chunk_cache(group, id,
                               hdf5::chunk_cache_bytes(chunk(), type_bytes(type), chunks),
                               hdf5::chunk_cache_slots, 0));
}

void Variable::check_read(int status) const {
  std::size_t n = 0;
  if (status != NC_NOERR && nc_inq_var_filter_ids(group, id, &n, nullptr) == NC_NOERR) {
    std::vector<unsigned> filters(n);
    check(nc_inq_var_filter_ids(group, id, &n, filters.data()));
    for (const unsigned filter : filters) hdf5::require_filter(filter);
  }
  check(status);
}

}  // namespace pintuck::detail::netcdf
