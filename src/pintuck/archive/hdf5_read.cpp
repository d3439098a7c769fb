#include <algorithm>

#include "pintuck/archive/hdf5_archive.hpp"
#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

/// Trusts nothing in the file: every size is checked against the others and against the file's own.
class Reader {
 public:
  explicit Reader(const std::string& path)
      : file_(hdf5::open_file(path)), bytes_(File(path, File::reading).size()) {}

  hid_t file() const { return file_; }
  bool has(const char* attribute) const { return hdf5::has_attribute(file_, attribute); }
  std::string word(const char* name) const { return hdf5::text_attribute(file_, name); }
  Extents integers(const char* name) const { return hdf5::numbers_attribute<Index>(file_, name); }

  template <class Number>
  Number number(const char* name, Number least = 0,
                Number most = std::numeric_limits<Number>::max()) const {
    const std::vector<Number> values = hdf5::numbers_attribute<Number>(file_, name);
    if (values.size() != 1 || !(values[0] >= least && values[0] <= most))
      fail("its attribute '", name, "' is missing or invalid");
    return values[0];
  }
  bool flag(const char* name) const { return number<Index>(name, 0, 1) == 1; }

  Handle open(const std::string& name, const std::optional<Extents>& expected) const {
    if (!hdf5::has_link(file_, name)) fail("its array '", name, "' is missing");
    H5L_info_t link{};
    hdf5::check(H5Lget_info(file_, name.c_str(), &link, H5P_DEFAULT));
    if (link.type != H5L_TYPE_HARD) fail("its array '", name, "' is a link to elsewhere");
    Handle dataset(H5Dopen2(file_, name.c_str(), H5P_DEFAULT));
    const Extents shape = hdf5::shape_of(dataset);
    if (expected ? shape != *expected : shape.size() != 1) {
      fail("its array '", name, "' has the shape ", shape_text(shape),
           expected ? ", not " + shape_text(*expected) : "");
    }
    // Deflate cannot shrink data by more than this. What was never written would read as zeros.
    const Handle storage(H5Dget_create_plist(dataset));
    unsigned flags = 0;
    const bool deflated = H5Pget_filter_by_id2(storage, H5Z_FILTER_DEFLATE, &flags, nullptr,
                                               nullptr, 0, nullptr, nullptr) >= 0;
    const auto stored = static_cast<Index>(std::min<hsize_t>(H5Dget_storage_size(dataset), bytes_));
    const auto width = static_cast<Index>(H5Tget_size(Handle(H5Dget_type(dataset))));
    if (H5Pget_external_count(storage) != 0 ||
        saturating_product({saturating_product(shape), width}) / (deflated ? 1032 : 1) > stored) {
      fail("its array '", name, "' of shape ", shape_text(shape), " is larger than the ", stored,
           " bytes stored for it");
    }
    return dataset;
  }

  template <class List>
  List list(const std::string& name, const std::optional<Extents>& expected = {}) const {
    if (!expected && !hdf5::has_link(file_, name)) return {};
    const Handle dataset = open(name, expected);
    const Extents shape = hdf5::shape_of(dataset);
    List values(shape[0], 0);
    hdf5::read_box(dataset, Box::whole(shape), hdf5::native_type<typename List::value_type>(),
                   values.data());
    check_finite(name, values.data(), shape[0]);
    return values;
  }

  template <class T>
  Tensor<T> tensor(Device<T>& device, const std::string& name, const Extents& shape,
                   bool& stored_as_float, const std::optional<Box>& part = {}) const {
    const Handle dataset = open(name, shape);
    stored_as_float = H5Tget_size(Handle(H5Dget_type(dataset))) < sizeof(double);
    const Box box = part.value_or(Box::whole(shape));
    Tensor<T> x = allocate_box(device, "pintuck::archive", box.extents, last_fastest(count(shape)));
    if (x.size() == 0) return x;
    Staged<T> staged(device, x, Staged<T>::overwritten);
    hdf5::read_box(dataset, box, hdf5::native_type<T>(), staged.data());
    check_finite(name, staged.data(), x.size());
    staged.write_back();
    return x;
  }

 private:
  template <class Value>
  static void check_finite(const std::string& name, const Value* values, Index n) {
    if (!std::all_of(values, values + n, [](Value x) { return std::isfinite(x); })) {
      fail("its array '", name, "' holds a value that is not finite");
    }
  }

  Handle file_;
  Index bytes_;
};

template <class T>
Model<T> read_model(const Reader& reader, Device<T>& device, Peers& holders, bool& as_float) {
  const Extents shape = reader.integers("shape");
  const Extents ranks = reader.integers("ranks");
  check_request(shape, Ranks(ranks), {});
  const auto column_major = [&](const std::string& name, const Extents& extents) {
    return device.clone("pintuck::archive", reader.tensor(device, name, extents, as_float));
  };
  const auto check_rank = [](Index rank, Index rows) {
    if (rank > rows) fail("it has a rank of ", rank, " where at most ", rows, " is possible");
  };
  if (reader.word("format") == "tucker" && ranks.size() == shape.size()) {
    TuckerData<T> t;
    t.shape = shape;
    reader.open("core", ranks);
    if (holders.size() > 1)
      t.tiling =
          std::make_shared<Tiling>(balanced_tiling(holders, ranks, last_fastest(count(ranks))));
    t.core = reader.tensor(device, "core", ranks, as_float,
                           t.tiling ? t.tiling->mine() : Box::whole(ranks));
    t.factors.resize(shape.size());
    for (int k = 0; k < count(shape); ++k) {
      const std::string name = "factors/" + std::to_string(k);
      check_rank(ranks[k], shape[k]);
      if (ranks[k] < shape[k] || hdf5::has_link(reader.file(), name))
        t.factors[k] = column_major(name, {shape[k], ranks[k]});
    }
    return {t};
  }
  if (reader.word("format") != "htucker" || count(ranks) != 2 * count(shape) - 2)
    fail("its format, shape and ranks do not agree");
  HTuckerData<T> t(shape, tree_for(shape, Tree::parse(reader.word("tree"))));
  const auto rank = [&](int node) { return node == 0 ? 1 : ranks[node - 1]; };
  for (int node = 0; node < t.tree.size(); ++node) {
    const Tree::Node& here = t.tree.node(node);
    t.nodes[node] =
        column_major("nodes/" + std::to_string(node),
                     here.is_leaf() ? Extents{shape[here.modes[0]], rank(node)}
                                    : Extents{rank(here.left), rank(here.right), rank(node)});
    check_rank(rank(node), t.matrix(node).rows());
  }
  return {t};
}

ErrorFigure read_error(const Reader& reader, const Provenance& from, int passes) {
  ErrorFigure::Record record;
  record.norm = reader.number<double>("input_norm");
  record.square = reader.number<double>("squared_error");
  record.is_projection = reader.flag("is_projection");
  record.known = reader.flag("error_known");
  record.scaled_units = from.scaling.has_value();
  record.valid_entries_only = from.missing > 0;
  record.at_most = reader.flag("error_is_bound");
  record.stated = reader.number<double>("relative_error");
  if (reader.has("error_parts")) {
    const auto parts = hdf5::numbers_attribute<double>(reader.file(), "error_parts");
    if (parts.size() != 3 ||
        !std::all_of(parts.begin(), parts.end(), [](double x) { return x >= 0; }))
      fail("its attribute 'error_parts' is invalid");
    record.slack = parts[0];
    record.drift = parts[1];
    record.inherited = parts[2];
    return ErrorFigure(record);
  }
  record.drift =
      ErrorFigure::drift_for(record.square, reader.number<double>("squared_error_slack"));
  // Writers without the parts called the bound of a truncated masked archive exact.
  if (record.valid_entries_only && passes == 0 && !record.at_most) {
    record.at_most = true;
    record.stated.reset();
  }
  return ErrorFigure(record);
}

void read_report(const Reader& reader, const Provenance& from, Approximation& about, int spectra) {
  Report& report = about.report;
  report.method = method_from_string(reader.word("method"));
  report.passes = static_cast<int>(reader.number<Index>("passes", 0, 1 << 30));
  if (reader.has("repairs"))
    report.repairs = static_cast<int>(reader.number<Index>("repairs", 0, 1 << 30));
  if (reader.has("bytes_sent")) report.bytes_sent = reader.number<Index>("bytes_sent");
  if (reader.has("tolerance_met")) report.tolerance_met = reader.flag("tolerance_met");
  if (reader.has("ranks_lowered")) report.ranks_lowered = reader.flag("ranks_lowered");
  about.error =
      read_error(reader, from, report.passes).of_this_many(product(about.shape) - from.missing);
  about.publish_error();
  report.singular_values.resize(spectra);
  for (int i = 0; i < spectra; ++i) {
    report.singular_values[i] =
        reader.list<std::vector<double>>("singular_values/" + std::to_string(i));
  }
}

Attachment pieces_in(const std::string& path) {
  return {[path, fingerprint =
                     fingerprint_of(File(path, File::reading))](const Attachment::Visitor& visit) {
    check_not_replaced(path, fingerprint);
    std::optional<Reader> reader;
    Index pieces = 0;
    hdf5::on_file("read the archive", path,
                  [&] { pieces = reader.emplace(path).number<Index>("pieces"); });
    for (Index i = 0; i < pieces; ++i) {
      std::string piece;
      hdf5::on_file("read the archive", path,
                    [&] { piece = reader->list<std::string>("pieces/" + std::to_string(i)); });
      visit(piece);
    }
  }};
}

void read_provenance(const Reader& reader, const Extents& shape, Provenance& from) {
  from.type.in_floats = reader.word("dtype") == "float32";
  from.raw_first_index_fastest = reader.word("raw_order") == "F";
  from.variable = reader.word("variable");

  from.missing = reader.number<Index>("missing", 0, product(shape));
  if (from.missing > 0) reader.open("mask", shape);
  if (reader.has("input_bytes")) from.input_bytes = reader.number<Index>("input_bytes", 0);
  from.type.range.low = reader.number("valid_min", -HUGE_VAL, HUGE_VAL);
  from.type.range.high = reader.number("valid_max", from.type.range.low, HUGE_VAL);
  if (reader.has("tolerance")) from.tolerance = reader.number<double>("tolerance");
  from.metadata = reader.list<std::string>("netcdf");
  if (!from.metadata.empty() && dimension_names(from.metadata).size() != shape.size())
    fail("its NetCDF metadata does not fit its shape");
  if (!reader.has("scaling")) return;
  const auto mode = static_cast<int>(reader.number<Index>("scale_mode", 0, count(shape) - 1));
  from.amplification = reader.number<double>("scale_amplification");
  from.scaling = {reader.word("scaling"), mode,
                  reader.list<std::vector<double>>("scale", Extents{shape[mode]}),
                  reader.list<std::vector<double>>("shift", Extents{shape[mode]})};
}

}  // namespace

template <class T>
ModelArchive<T> read_archive(const std::string& path, Device<T>& device, Peers& holders) {
  if (!hdf5::has_signature(File(path, File::reading)))
    fail("'", path, "' is not a pintuck archive");
  ModelArchive<T> archive;
  hdf5::on_file("read the archive", path, [&] {
    const Reader reader(path);
    if (!reader.has("pintuck_format_version"))
      fail("it is an HDF5 file, but not a pintuck archive");
    const auto version = reader.number<Index>("pintuck_format_version", 1);
    if (version > archive_version) {
      fail("it has the newer format version ", version, ", and this pintuck reads up to ",
           archive_version);
    }
    archive.model = read_model(reader, device, holders, archive.float32_storage);
    read_provenance(reader, archive.model.about().shape, archive.provenance);
    if (reader.has("pieces")) archive.provenance.attachments = {pieces_in(path)};
    read_report(reader, archive.provenance, archive.model.about(), count(archive.model.ranks()));
  });
  device.fence();
  return archive;
}

Fingerprint fingerprint_of(const File& file) {
  // The figures and the core of another archive differ throughout.
  constexpr Index stretches = 32;
  constexpr Index length = 4096;
  codec::Writer sample;
  sample.number(file.size());
  for (Index at = 0; at < file.size(); at += std::max(length, file.size() / stretches))
    sample.text(file.read_text(at, length));
  return {codec::checksum(sample.bytes)};
}

void check_not_replaced(const std::string& path, const Fingerprint& fingerprint) {
  if (fingerprint_of(File(path, File::reading)) != fingerprint)
    fail("'", path, "' has been replaced since it was opened; open it again");
}

MaskReader open_mask(const std::string& path, const Fingerprint& fingerprint,
                     const Provenance& provenance) {
  if (provenance.missing == 0) return {};
  const auto dataset = std::make_shared<Handle>();
  hdf5::on_file("read the archive", path, [&] {
    const Handle access(H5Pcreate(H5P_DATASET_ACCESS));
    hdf5::check(H5Pset_chunk_cache(access, 521, std::size_t{8} << 20, 1));
    *dataset = Handle(H5Dopen2(hdf5::open_file(path), "mask", access));
  });
  check_not_replaced(path, fingerprint);
  return [dataset, path](const Box& box, const Extents& steps) {
    std::vector<std::uint8_t> mask(box.size());
    hdf5::on_file("read the archive", path,
                  [&] { hdf5::read_box(*dataset, box, H5T_NATIVE_UINT8, mask.data(), steps); });
    return mask;
  };
}

template <class T>
Model<T> orthonormal_model(Device<T>& device, const ModelArchive<T>& archive) {
  if (!archive.float32_storage || std::is_same_v<T, float>) return archive.model;
  return std::visit([&](const auto& t) { return Model<T>{orthogonalized(device, t)}; },
                    archive.model.data);
}

#define PINTUCK_INSTANTIATE(T)                                                   \
  template ModelArchive<T> read_archive(const std::string&, Device<T>&, Peers&); \
  template Model<T> orthonormal_model(Device<T>&, const ModelArchive<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
