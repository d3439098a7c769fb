#include <algorithm>
#include <map>
#include <set>

#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/formats/netcdf/pieces.hpp"
#include "pintuck/formats/sink.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

using netcdf::check;
using nlohmann::json;

using netcdf::real_of;

[[noreturn]] void malformed() { fail("the archive's NetCDF metadata is malformed"); }

/// Only a classic file can hold an attribute whose name NetCDF-4 reserves, but it has few types.
bool needs_classic_format(const json& metadata) {
  bool reserved = false;
  bool classic = true;
  const auto look = [&](const json& attributes) {
    for (const json& attribute : attributes) {
      reserved = reserved || netcdf::is_reserved(attribute.at("name"));
      classic = classic && attribute.at("type") <= NC_DOUBLE;
    }
  };
  look(metadata.at("attributes"));
  look(metadata.at("global_attributes"));
  for (const json& coordinate : metadata.at("coordinates")) {
    look(coordinate.at("attributes"));
    classic = classic && coordinate.at("type") <= NC_DOUBLE;
  }
  const json& dimensions = metadata.at("dimensions");
  for (std::size_t k = 1; k < dimensions.size(); ++k)
    classic = classic && dimensions[k].at("unlimited") == false;
  return reserved && classic;
}

/// Integers keep their own marks of missing entries, if they came with any.
nc_type netcdf_type(const ArrayDescription& array) {
  const bool has_marks = array.metadata.find("\"_FillValue\"") != std::string::npos ||
                         array.metadata.find("\"missing_value\"") != std::string::npos;
  const ScalarType type = has_marks ? array.type.as_it_comes_back().stored : written_type(array);
  if (type.kind == 'f') return type.bytes == 4 ? NC_FLOAT : NC_DOUBLE;
  const std::array<nc_type, 4> types = type.kind == 'i'
                                           ? std::array{NC_BYTE, NC_SHORT, NC_INT, NC_INT64}
                                           : std::array{NC_UBYTE, NC_USHORT, NC_UINT, NC_UINT64};
  return types.at(std::ilogb(type.bytes));
}

/// A variable that comes along, and the part of it that is written.
struct Companion {
  int id;
  nc_type type;
  Extents shape;
  Selection selection;

  /// Calls take(position in the box) for each of its entries that is selected, and returns where
  /// those go.
  template <class Take>
  Box pick(const Box& box, const Take& take) const {
    Extents strides = dense_strides(box.extents, last_fastest(count(shape)));
    Box picked = box;
    Index first = 0;
    for (int k = 0; k < count(shape); ++k) {
      const Slice& s = selection[k];
      std::tie(picked.offsets[k], picked.extents[k]) = s.within(box.offsets[k], box.extents[k]);
      first += (s.start + picked.offsets[k] * s.step - box.offsets[k]) * strides[k];
      strides[k] *= picked.extents[k] > 1 ? s.step : 1;
    }
    for_each_pair(picked.extents, strides,
                  dense_strides(picked.extents, last_fastest(count(shape))),
                  [&](Index from, Index /*to*/) { take(first + from); });
    return picked.size() == 0 ? picked : picked.select(kept_modes(selection));
  }
  int put(int file, const Box& box, const void* values) const {
    return box.size() == 0 ? NC_NOERR
                           : nc_put_vara(file, id, netcdf::sizes(box.offsets).data(),
                                         netcdf::sizes(box.extents).data(), values);
  }
};

class NetcdfSink final : public Sink {
 public:
  NetcdfSink(const OutputFile& output, const Selection& selection, const ArrayDescription& array)
      : path_(output.path()), kept_(kept_modes(selection)), type_(netcdf_type(array)) {
    hdf5::on_file("write", path_, [&] {
      try {
        const json metadata = array.metadata.empty()
                                  ? netcdf::plain_metadata(array.variable, count(selection))
                                  : json::parse(array.metadata);
        constexpr Index most_classic_entries = (Index{1} << 29) - 1;
        const int format = !needs_classic_format(metadata) ? NC_NETCDF4
                           : product(lengths_of(selection)) <= most_classic_entries
                               ? NC_64BIT_OFFSET
                               : NC_64BIT_DATA;
        check(nc_create(output.temporary().c_str(), format | NC_CLOBBER, &file_.id));
        define(metadata, selection, array);
        check(nc_enddef(file_.id));
        put_companions(metadata, array.attachments);
      } catch (const json::exception&) {
        malformed();
      }
    });
  }

  void write(const Box& box, double* values) override {
    double* const end = values + box.size();
    // A valid value must not land on a mark by chance.
    for (const double mark : marks_) {
      const double beside = type_ == NC_FLOAT
                                ? std::nextafter(static_cast<float>(mark), mark > 0 ? 0.0F : 1.0F)
                            : type_ == NC_DOUBLE ? std::nextafter(mark, mark > 0 ? 0.0 : 1.0)
                                                 : mark + (mark > 0 ? -1 : 1);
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
  void define(const json& metadata, const Selection& selection, const ArrayDescription& array) {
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
    netcdf::put_attributes(file_.id, NC_GLOBAL, metadata.at("global_attributes"));
    std::string scalars;
    for (const json& coordinate : metadata.at("coordinates")) {
      const std::string name = coordinate.at("name");
      define_companion(coordinate);
      if (slices_.count(name) > 0 && slices_[name].dropped) scalars += " " + name;
    }
    check(nc_def_var(file_.id, metadata.at("name").get<std::string>().c_str(), type_,
                     count(dimensions), dimensions.data(), &id_));
    netcdf::put_attributes(file_.id, id_, unpacked(metadata.at("attributes"), scalars, array));
  }

  int dimension_id(const std::string& name, Index length) {
    int id = 0;
    if (nc_inq_dimid(file_.id, name.c_str(), &id) != NC_NOERR)
      check(nc_def_dim(file_.id, name.c_str(), length, &id));
    return id;
  }

  void define_companion(const json& coordinate) {
    Companion companion{0, coordinate.at("type"), coordinate.at("shape"), {}};
    const Extents& shape = companion.shape;
    if (count(shape) > max_order ||
        std::any_of(shape.begin(), shape.end(), [](Index n) { return n < 0; }))
      malformed();
    std::vector<int> dimensions;
    for (int k = 0; k < count(shape); ++k) {
      const std::string name = coordinate.at("dimensions").at(k);
      const Slice slice = slices_.count(name) > 0 ? slices_[name] : Slice{0, 1, shape[k], false};
      companion.selection.push_back(slice);
      if (!slice.dropped) dimensions.push_back(dimension_id(name, slice.length));
    }
    const std::string name = coordinate.at("name");
    check(nc_def_var(file_.id, name.c_str(), companion.type, count(dimensions), dimensions.data(),
                     &companion.id));
    // NetCDF-4 refuses a fill value of another type, which classic files can hold.
    json attributes = coordinate.at("attributes");
    for (json& attribute : attributes) {
      if (attribute.at("name") == "_FillValue" && attribute.at("type") != companion.type)
        attribute["name"] = "_FillValue_";
    }
    netcdf::put_attributes(file_.id, companion.id, attributes);
    companions_.emplace(name, companion);
  }

  void put_companions(const json& metadata, const Attachments& attachments) {
    std::map<std::string, Index> entries_to_come;
    for (const json& coordinate : metadata.at("coordinates")) {
      const Companion& companion = companions_.at(coordinate.at("name"));
      if (!coordinate.contains("values")) {
        entries_to_come[coordinate.at("name")] = product(companion.shape);
        continue;
      }
      const json& values = coordinate.at("values");
      if (saturating_product(companion.shape) != static_cast<Index>(values.size())) malformed();
      json part = json::array();
      const Box box = companion.pick(Box::whole(companion.shape),
                                     [&](Index i) { part.push_back(values.at(i)); });
      netcdf::write_values(companion.type, part,
                           [&](const void* from) { return companion.put(file_.id, box, from); });
    }
    for (const Attachment& attachment : attachments) {
      attachment.for_each_piece([&](const std::string& bytes) {
        const Piece piece = Piece::unpacked(bytes);
        if (entries_to_come.count(piece.variable) == 0) return;
        entries_to_come[piece.variable] -= piece.box.size();
        put_piece(companions_.at(piece.variable), piece);
      });
    }
    for (const auto& [name, entries] : entries_to_come) {
      if (entries != 0) fail("the archive lacks values of '", name, "'");
    }
  }

  void put_piece(const Companion& companion, const Piece& piece) const {
    const Index width = netcdf::type_bytes(companion.type);
    check_inside(piece.box, companion.shape);
    if (companion.type == NC_STRING || count(piece.values) != width * piece.box.size()) malformed();
    codec::Bytes part(piece.values.size());
    std::byte* next = part.data();
    const Box box = companion.pick(
        piece.box, [&](Index i) { next = std::copy_n(&piece.values[i * width], width, next); });
    check(companion.put(file_.id, box, part.data()));
  }

  /// The attributes as they must be for unpacked values of type_. Also notes the marks of missing
  /// ones.
  json unpacked(const json& attributes, std::string scalars, const ArrayDescription& array) {
    static const std::set<std::string> packing{"scale_factor", "add_offset", "_Unsigned"};
    static const std::set<std::string> ranges{"valid_range", "valid_min", "valid_max"};
    const bool packed = std::any_of(attributes.begin(), attributes.end(),
                                    [](const json& a) { return packing.count(a.at("name")) > 0; });
    json result = json::array();
    for (json attribute : attributes) {
      const std::string name = attribute.at("name");
      const bool marks = name == "_FillValue" || name == "missing_value";
      const bool is_text = attribute.at("type") == NC_CHAR || attribute.at("type") == NC_STRING;
      if (packing.count(name) > 0 || (packed && marks)) continue;
      if (marks && is_text) {
        const json& listed = attribute.at("values");
        attribute["values"] =
            numbers_in(netcdf::text_of(listed.is_array() ? listed.at(0) : listed));
      }
      if (ranges.count(name) > 0 && !is_text) {
        // The archive has the bounds in the unpacked units, and for all members of a stack.
        attribute["values"] = json::array();
        if (name != "valid_max") attribute["values"].push_back(array.type.range.low);
        if (name != "valid_min") attribute["values"].push_back(array.type.range.high);
        const json& bounds = attribute["values"];
        if (std::any_of(bounds.begin(), bounds.end(), [](double x) { return std::isinf(x); }))
          continue;
      }
      if (marks && attribute["values"].empty()) continue;
      if (name == "_FillValue") attribute["values"] = json::array({attribute["values"].at(0)});
      if (name == "coordinates" && is_text) {
        const json& listed = attribute.at("values");
        scalars.insert(0, netcdf::text_of(listed.is_array() ? listed.at(0) : listed));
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
      result.push_back({{"name", "coordinates"},
                        {"type", NC_CHAR},
                        {"values", netcdf::text_as_json(trimmed(scalars))}});
    if (array.missing > 0 && marks_.empty())
      result.push_back({{"name", "_FillValue"}, {"type", type_}, {"values", json::array({"nan"})}});
    return result;
  }

  std::string path_;
  Modes kept_;
  nc_type type_;
  netcdf::OpenFile file_;
  int id_ = 0;
  std::map<std::string, Slice> slices_;
  std::map<std::string, Companion> companions_;
  std::vector<double> marks_;
};

}  // namespace

std::unique_ptr<Sink> make_netcdf_sink(const OutputFile& output, const Selection& selection,
                                       const ArrayDescription& array) {
  return std::make_unique<NetcdfSink>(output, selection, array);
}

}  // namespace pintuck::detail
