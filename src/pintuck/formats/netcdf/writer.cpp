#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/netcdf/netcdf.hpp"
#include "pintuck/formats/sink.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

using netcdf::check;
using nlohmann::json;

double real_of(const json& value) {
  return value.is_string() ? std::strtod(value.get_ref<const std::string&>().c_str(), nullptr)
                           : value.get<double>();
}

template <class Value, class Write>
void write_as(const json& values, const Write& write) {
  std::vector<Value> typed;
  for (const json& value : values) {
    if constexpr (std::is_same_v<Value, const char*>) {
      typed.push_back(value.get_ref<const std::string&>().c_str());
    } else if constexpr (std::is_floating_point_v<Value>) {
      typed.push_back(static_cast<Value>(real_of(value)));
    } else {
      typed.push_back(value.get<Value>());
    }
  }
  typed.emplace_back();  // so that the address is never null
  check(write(typed.data()));
}

/// Calls write(address) with the values in this NetCDF type.
template <class Write>
void write_values(nc_type type, const json& values, const Write& write) {
  netcdf::with_type(type, [&](auto zero) {
    using Value = decltype(zero);
    write_as<std::conditional_t<std::is_same_v<Value, char*>, const char*, Value>>(values, write);
  });
}

json plain_metadata(const ArrayDescription& array, int order) {
  json dimensions = json::array();
  for (int k = 0; k < order; ++k)
    dimensions.push_back({{"name", "dim_" + std::to_string(k)}, {"unlimited", false}});
  std::string name = array_name(array);
  // NetCDF allows fewer names than HDF5.
  if (printable(name) != name || name != trimmed(name) ||
      (std::ispunct(static_cast<unsigned char>(name[0])) != 0 && name[0] != '_'))
    name = "data";
  return {{"name", name},
          {"dimensions", dimensions},
          {"attributes", json::array()},
          {"global_attributes", json::array()},
          {"coordinates", json::array()}};
}

class NetcdfSink final : public Sink {
 public:
  NetcdfSink(const OutputFile& output, const Selection& selection, const ArrayDescription& array)
      : path_(output.path()),
        kept_(kept_modes(selection)),
        type_(array.float32_values ? NC_FLOAT : NC_DOUBLE) {
    hdf5::on_file("write", path_, [&] {
      check(nc_create(output.temporary().c_str(), NC_NETCDF4 | NC_CLOBBER, &file_.id));
      try {
        define(array.metadata.empty() ? plain_metadata(array, count(selection))
                                      : json::parse(array.metadata),
               selection, array.missing > 0);
      } catch (const json::exception&) {
        fail("the archive's NetCDF metadata is malformed");
      }
    });
  }

  void write(const Box& box, double* values) override {
    double* const end = values + box.size();
    // A valid value must not land on a mark by chance.
    for (const double mark : marks_) {
      const double beside = type_ == NC_FLOAT
                                ? std::nextafter(static_cast<float>(mark), mark > 0 ? 0.0F : 1.0F)
                                : std::nextafter(mark, mark > 0 ? 0.0 : 1.0);
      std::replace(values, end, mark, beside);
    }
    if (!marks_.empty())
      std::replace_if(
          values, end, [](double x) { return std::isnan(x); }, marks_[0]);
    const Box part = box.select(kept_);
    hdf5::on_file("write", path_, [&] {
      check(nc_put_vara_double(file_.id, id_, netcdf::sizes(part.offsets).data(),
                               netcdf::sizes(part.extents).data(), values));
    });
  }
  void close() override {
    hdf5::on_file("write", path_, [&] { check(nc_close(std::exchange(file_.id, -1))); });
  }

 private:
  void define(const json& metadata, const Selection& selection, bool has_holes) {
    std::vector<int> dimensions;
    for (int k = 0; k < count(selection); ++k) {
      const json& dimension = metadata.at("dimensions").at(k);
      std::string name = dimension.at("name");
      // One dimension may serve two modes, and be sliced differently in them.
      const Slice& slice = selection[k];
      const auto differs = [&](const Slice& s) {
        return std::tie(s.start, s.step, s.length, s.dropped) !=
               std::tie(slice.start, slice.step, slice.length, slice.dropped);
      };
      while (differs(slices_.emplace(name, slice).first->second)) name += "_";
      if (!slice.dropped)
        dimensions.push_back(
            dimension_id(name, dimension.at("unlimited") ? NC_UNLIMITED : slice.length));
    }
    put_attributes(NC_GLOBAL, metadata.at("global_attributes"));
    std::string scalars;
    for (const json& coordinate : metadata.at("coordinates")) {
      const std::string name = coordinate.at("name");
      put_coordinate(coordinate);
      if (slices_.count(name) > 0 && slices_[name].dropped) scalars += " " + name;
    }
    check(nc_def_var(file_.id, metadata.at("name").get<std::string>().c_str(), type_,
                     count(dimensions), dimensions.data(), &id_));
    put_attributes(id_, unpacked(metadata.at("attributes"), scalars, has_holes));
  }

  int dimension_id(const std::string& name, Index length) {
    int id = 0;
    if (nc_inq_dimid(file_.id, name.c_str(), &id) != NC_NOERR)
      check(nc_def_dim(file_.id, name.c_str(), length, &id));
    return id;
  }

  void put_attributes(int variable, const json& attributes) const {
    for (const json& attribute : attributes) {
      const std::string name = attribute.at("name");
      const nc_type type = attribute.at("type");
      const json& values = attribute.at("values");
      if (type == NC_CHAR) {
        const std::string letters = values;
        check(nc_put_att_text(file_.id, variable, name.c_str(), letters.size(), letters.c_str()));
      } else {
        write_values(type, values, [&](const void* from) {
          return nc_put_att(file_.id, variable, name.c_str(), type, values.size(), from);
        });
      }
    }
  }

  void put_coordinate(const json& coordinate) {
    const Extents shape = coordinate.at("shape");
    const json& values = coordinate.at("values");
    if (count(shape) > max_order ||
        saturating_product(shape) != static_cast<Index>(values.size()) ||
        std::any_of(shape.begin(), shape.end(), [](Index n) { return n < 0; })) {
      fail("the archive's NetCDF metadata is malformed");
    }
    const Modes layout = last_fastest(count(shape));
    Extents strides = dense_strides(shape, layout);
    Extents lengths;
    Extents kept_lengths;
    std::vector<int> dimensions;
    Index first = 0;
    for (int k = 0; k < count(shape); ++k) {
      const std::string name = coordinate.at("dimensions").at(k);
      const Slice slice = slices_.count(name) > 0 ? slices_[name] : Slice{0, 1, shape[k], false};
      first += slice.start * strides[k];
      strides[k] *= slice.step;
      lengths.push_back(slice.length);
      if (slice.dropped) continue;
      kept_lengths.push_back(slice.length);
      dimensions.push_back(dimension_id(name, slice.length));
    }
    json part = json::array();
    for_each_pair(lengths, strides, dense_strides(lengths, layout),
                  [&](Index from, Index /*to*/) { part.push_back(values.at(first + from)); });
    int id = 0;
    const nc_type type = coordinate.at("type");
    check(nc_def_var(file_.id, coordinate.at("name").get<std::string>().c_str(), type,
                     count(dimensions), dimensions.data(), &id));
    // NetCDF-4 refuses a fill value of another type, which classic files can hold.
    json attributes = coordinate.at("attributes");
    const auto foreign_fill = [&](const json& a) {
      return a.at("name") == "_FillValue" && a.at("type") != type;
    };
    attributes.erase(std::remove_if(attributes.begin(), attributes.end(), foreign_fill),
                     attributes.end());
    put_attributes(id, attributes);
    write_values(type, part, [&](const void* from) {
      return nc_put_vara(file_.id, id, netcdf::sizes(Extents(kept_lengths.size(), 0)).data(),
                         netcdf::sizes(kept_lengths).data(), from);
    });
  }

  /// The attributes as they must be for unpacked values of type_. Also notes the marks of missing
  /// ones.
  json unpacked(const json& attributes, std::string scalars, bool has_holes) {
    static const std::set<std::string> packing{"scale_factor", "add_offset", "_Unsigned"};
    static const std::set<std::string> ranges{"valid_range", "valid_min", "valid_max"};
    const bool packed = std::any_of(attributes.begin(), attributes.end(),
                                    [](const json& a) { return packing.count(a.at("name")) > 0; });
    json result = json::array();
    for (json attribute : attributes) {
      const std::string name = attribute.at("name");
      const bool marks = name == "_FillValue" || name == "missing_value";
      const bool is_text = attribute.at("type") == NC_CHAR || attribute.at("type") == NC_STRING;
      if (packing.count(name) > 0 || (packed && (marks || ranges.count(name) > 0)) ||
          (marks && is_text))
        continue;
      if (name == "coordinates" && is_text) {
        const json& listed = attribute.at("values");
        scalars.insert(0, (listed.is_string() ? listed : listed.at(0)).get<std::string>());
        continue;
      }
      if (marks || (ranges.count(name) > 0 && !is_text)) attribute["type"] = type_;
      for (const json& value : marks ? attribute.at("values") : json::array()) {
        const double mark = type_ == NC_FLOAT ? static_cast<float>(real_of(value)) : real_of(value);
        marks_.insert(name == "_FillValue" ? marks_.begin() : marks_.end(), mark);
      }
      result.push_back(attribute);
    }
    if (!scalars.empty())
      result.push_back({{"name", "coordinates"}, {"type", NC_CHAR}, {"values", trimmed(scalars)}});
    if (has_holes && marks_.empty())
      result.push_back({{"name", "_FillValue"}, {"type", type_}, {"values", json::array({"nan"})}});
    return result;
  }

  std::string path_;
  Modes kept_;
  nc_type type_;
  netcdf::OpenFile file_;
  int id_ = 0;
  std::map<std::string, Slice> slices_;
  std::vector<double> marks_;
};

}  // namespace

std::unique_ptr<Sink> make_netcdf_sink(const OutputFile& output, const Selection& selection,
                                       const ArrayDescription& array) {
  return std::make_unique<NetcdfSink>(output, selection, array);
}

}  // namespace pintuck::detail
