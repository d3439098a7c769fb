#include <algorithm>

#include "pintuck/archive/stored_domain.hpp"
#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/source/masks.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

template <class T>
Model<T> read_model(const CheckedReader& reader, Device<T>& device, Peers& holders,
                    bool& as_float) {
  const Extents shape = reader.integers("shape");
  const Extents ranks = reader.integers("ranks");
  check_request(shape, Ranks(ranks), {});
  const bool is_coded = reader.has("is_coded");
  const auto column_major = [&](const std::string& name, const Extents& extents) {
    if constexpr (std::is_same_v<T, double>) {
      if (is_coded)
        return decoded_array(device,
                             {reader.list<std::vector<std::byte>>("coded/" + name),
                              reader.list<std::vector<double>>("scales/" + name)},
                             extents);
    }
    return device.clone("pintuck::archive", reader.tensor(device, name, extents, as_float));
  };
  const auto check_rank = [](Index rank, Index rows) {
    if (rank > rows) fail("it has a rank of ", rank, " where at most ", rows, " is possible");
  };
  if (reader.word("format") == "tucker" && ranks.size() == shape.size()) {
    TuckerData<T> t;
    t.shape = shape;
    for (int k = 0; k < count(shape); ++k) check_rank(ranks[k], shape[k]);
    if (!is_coded) reader.open("core", ranks);
    if (holders.size() > 1)
      t.tiling =
          std::make_shared<Tiling>(balanced_tiling(holders, ranks, last_fastest(count(ranks))));
    t.core = is_coded ? column_major("core", ranks)
                      : reader.tensor(device, "core", ranks, as_float,
                                      t.tiling ? t.tiling->mine() : Box::whole(ranks));
    t.factors.resize(shape.size());
    for (int k = 0; k < count(shape); ++k) {
      const std::string name = "factors/" + std::to_string(k);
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

/// Every holder decodes all of it.
template <class T>
Model<T> read_coded_model(const CheckedReader& reader, Device<T>& device, Peers& holders) {
  const DeviceHandle<double> host = host_beside(device);
  bool as_float = false;
  Model<T> model = carried_over(
      *host, device,
      std::visit([&](const auto& t) { return Model<double>{orthogonalized(*host, t)}; },
                 read_model(reader, *host, Peers::alone(), as_float).data));
  if (TuckerData<T>* t = model.tucker(); t != nullptr && holders.size() > 1) {
    broadcast(device, holders, *t);
    t->distribute_core(device, holders);
  }
  return model;
}

ErrorFigure read_error(const CheckedReader& reader, const Provenance& from, int passes) {
  ErrorFigure::Record record;
  record.norm = reader.number<double>("input_norm");
  record.square = reader.number<double>("squared_error");
  record.is_projection = reader.flag("is_projection");
  record.known = reader.flag("error_known");
  record.estimate = reader.has("error_is_estimate");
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

void read_report(const CheckedReader& reader, const Provenance& from, Approximation& about,
                 int spectra) {
  Report& report = about.report;
  report.method = method_from_string(reader.word("method"));
  report.passes = static_cast<int>(reader.number<Index>("passes", 0, 1 << 30));
  if (reader.has("repairs"))
    report.repairs = static_cast<int>(reader.number<Index>("repairs", 0, 1 << 30));
  if (reader.has("evaluations")) report.evaluations = reader.number<Index>("evaluations");
  if (reader.has("bytes_sent")) report.bytes_sent = reader.number<Index>("bytes_sent");
  if (reader.has("tolerance_met")) report.tolerance_met = reader.flag("tolerance_met");
  if (reader.has("ranks_lowered")) report.ranks_lowered = reader.flag("ranks_lowered");
  about.error = read_error(reader, from, report.passes)
                    .of_this_many(entries_in(about.shape) - static_cast<double>(from.missing));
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
    std::optional<CheckedReader> reader;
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

void read_provenance(const CheckedReader& reader, const Extents& shape, Provenance& from) {
  from.type.in_floats = reader.word("dtype") == "float32";
  from.raw_first_index_fastest = reader.word("raw_order") == "F";
  from.variable = reader.word("variable");

  from.missing = reader.number<Index>("missing", 0, saturating_product(shape));
  if (from.missing > 0) from.mask_shape = stored_mask_shape(reader, shape);
  if (reader.has("input_bytes")) from.input_bytes = reader.number<Index>("input_bytes", 0);
  from.type.range.low = reader.number("valid_min", -HUGE_VAL, HUGE_VAL);
  from.type.range.high = reader.number("valid_max", from.type.range.low, HUGE_VAL);
  if (reader.has("tolerance")) from.tolerance = reader.number<double>("tolerance");
  from.metadata = reader.list<std::string>("netcdf");
  if (!from.metadata.empty() && dimension_names(from.metadata).size() != shape.size())
    fail("its NetCDF metadata does not fit its shape");
  from.scaling = read_scaling(reader, shape);
  if (from.scaling) from.amplification = reader.number<double>("scale_amplification");
}

}  // namespace

template <class T>
ModelArchive<T> read_archive(const std::string& path, Device<T>& device, Peers& holders) {
  if (!hdf5::has_signature(File(path, File::reading)))
    fail("'", path, "' is not a pintuck archive");
  require_the_same_file(holders, path);
  ModelArchive<T> archive;
  hdf5::on_file("read the archive", path, [&] {
    const CheckedReader reader(path);
    if (reader.has("pintuck_history_version"))
      fail("it is the state of an IncrementalTucker; load it as one, and save its result()");
    if (!reader.has("pintuck_format_version"))
      fail("it is an HDF5 file, but not a pintuck archive");
    const auto version = reader.number<Index>("pintuck_format_version", 1);
    if (version > archive_version) {
      fail("it has the newer format version ", version, ", and this pintuck reads up to ",
           archive_version);
    }
    archive.was_coded = reader.has("is_coded");
    archive.model = archive.was_coded
                        ? read_coded_model(reader, device, holders)
                        : read_model(reader, device, holders, archive.float32_storage);
    read_provenance(reader, archive.model.about().shape, archive.provenance);
    archive.model.about().domain = read_weights(reader, archive.model.about().shape);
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

void require_the_same_file(Peers& peers, const std::string& path) {
  if (peers.size() == 1) return;
  const Fingerprint mine = fingerprint_of(File(path, File::reading));
  Fingerprint first = mine;
  peers.broadcast(first);
  if (first != mine)
    fail("'", path, "' on rank ", peers.rank(), " is another file than rank 0 reads");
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
  return [dataset, path, shape = provenance.mask_shape](const Box& box, const Extents& steps) {
    Box stored = box;
    for (int k = 0; k < count(shape); ++k) {
      if (shape[k] > 1) continue;
      stored.offsets[k] = 0;
      stored.extents[k] = 1;
    }
    std::vector<std::uint8_t> once(stored.size());
    hdf5::on_file("read the archive", path,
                  [&] { hdf5::read_box(*dataset, stored, H5T_NATIVE_UINT8, once.data(), steps); });
    if (stored.extents == box.extents) return once;
    std::vector<std::uint8_t> mask(box.size());
    for_each_pair(box.extents, strides_for(stored.extents), strides_for(box.extents),
                  [&](Index from, Index to) { mask[to] = once[from]; });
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
