#include <array>

#include "pintuck/archive/stored_domain.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;
using hdf5::write_attribute;

void write_error(hid_t file, const ErrorFigure& error) {
  const ErrorFigure::Record& record = error.record();
  write_number(file, "relative_error", error.reported());
  write_flag(file, "error_is_bound", error.is_bound());
  write_flag(file, "error_known", record.known);
  if (record.estimate) write_flag(file, "error_is_estimate", true);
  write_number(file, "squared_error", record.square);
  write_number(file, "squared_error_slack", error.whole_slack());
  write_flag(file, "is_projection", record.is_projection);
  write_number(file, "input_norm", record.norm);
  const std::array parts{record.slack, record.drift, record.inherited};
  write_attribute(file, "error_parts", H5T_NATIVE_DOUBLE, parts.data(), count(parts));
}

void write_report(hid_t file, const Approximation& about) {
  const Report& report = about.report;
  write_attribute(file, "shape", H5T_NATIVE_INT64, about.shape.data(), count(about.shape));
  write_attribute(file, "method", to_string(report.method));
  write_error(file, about.error);
  write_number<Index>(file, "passes", report.passes);
  write_number<Index>(file, "repairs", report.repairs);
  write_number(file, "bytes_sent", report.bytes_sent);
  if (report.evaluations > 0) write_number(file, "evaluations", report.evaluations);
  write_flag(file, "tolerance_met", report.tolerance_met);
  write_flag(file, "ranks_lowered", report.ranks_lowered);
  for (int i = 0; i < count(report.singular_values); ++i) {
    write_list(file, "singular_values/" + std::to_string(i), report.singular_values[i]);
  }
}

void write_provenance(hid_t file, const Provenance& from) {
  write_attribute(file, "dtype", from.type.in_floats ? "float32" : "float64");
  write_attribute(file, "raw_order", from.raw_first_index_fastest ? "F" : "C");
  write_attribute(file, "variable", from.variable);

  write_number(file, "missing", from.missing);
  if (from.input_bytes > 0) write_number(file, "input_bytes", from.input_bytes);
  write_number(file, "valid_min", from.type.range.low);
  write_number(file, "valid_max", from.type.range.high);
  if (from.tolerance) write_number(file, "tolerance", *from.tolerance);
  write_list(file, "netcdf", from.metadata, true);
  Index pieces = 0;
  for (const Attachment& attachment : from.attachments) {
    attachment.for_each_piece([&](const std::string& piece) {
      write_list(file, "pieces/" + std::to_string(pieces++), piece);
    });
  }
  if (pieces > 0) write_number(file, "pieces", pieces);
  if (!from.scaling) return;
  write_scaling(file, *from.scaling);
  write_number(file, "scale_amplification", from.amplification);
}

template <class T>
Index version_for(const ModelArchive<T>& archive) {
  const Approximation& about = archive.model.about();
  const Provenance& from = archive.provenance;
  if (!archive.coded.empty() || !about.domain.weights.empty() || about.error.record().estimate ||
      about.report.method == Method::cross || (from.missing > 0 && from.mask_shape != about.shape))
    return 3;
  return from.attachments.empty() ? 1 : 2;
}

}  // namespace

Extents mask_tile(const Extents& shape, const Modes& layout, const DeviceTraits& traits) {
  return tile_extents(shape, layout, std::min(chunk_entries, traits.slab_bytes / 8));
}

template <class T>
void write_archive(const OutputFile& output, Device<T>& device, const ModelArchive<T>& archive,
                   const MaskReader& mask, const Modes& mask_layout) {
  hdf5::on_file("write", output.path(), [&] {
    Handle file = hdf5::create_file(output.temporary());
    const Model<T>& model = archive.model;
    const Extents ranks = model.ranks();
    write_number(file, "pintuck_format_version", version_for(archive));
    write_attribute(file, "format", model.format());
    write_attribute(file, "ranks", H5T_NATIVE_INT64, ranks.data(), count(ranks));
    write_report(file, model.about());
    write_provenance(file, archive.provenance);
    write_weights(file, model.about().domain);

    const auto write_all = [&](const std::string& group, const std::vector<Tensor<T>>& arrays) {
      for (int i = 0; i < count(arrays); ++i) {
        if (arrays[i].absent()) continue;
        write_tensor(file, group + std::to_string(i), device, Spread<T>{arrays[i]},
                     archive.float32_storage);
      }
    };
    if (const HTuckerData<T>* t = model.htucker())
      write_attribute(file, "tree", t->tree.to_string());
    for (const auto& [name, array] : archive.coded) {
      write_list(file, "coded/" + name, array.stream);
      write_list(file, "scales/" + name, array.scales);
    }
    if (!archive.coded.empty()) {
      write_flag(file, "is_coded", true);
    } else if (const TuckerData<T>* t = model.tucker()) {
      write_tensor(file, "core", device, t->spread_core(), archive.float32_storage);
      write_all("factors/", t->factors);
    } else {
      write_all("nodes/", model.htucker()->nodes);
    }
    if (archive.provenance.missing > 0)
      write_mask(file, archive.provenance.mask_shape, mask, mask_layout, device.traits());
    hdf5::check(H5Fflush(file, H5F_SCOPE_GLOBAL));
    file.close();
  });
}

template <class T>
void hand_in_the_core(Device<T>& device, const Model<T>& model) {
  if (const TuckerData<T>* t = model.tucker(); t != nullptr && t->tiling)
    hand_in(device, t->spread_core());
}

#define PINTUCK_INSTANTIATE(T)                                                       \
  template void hand_in_the_core(Device<T>&, const Model<T>&);                       \
  template void write_archive(const OutputFile&, Device<T>&, const ModelArchive<T>&, \
                              const MaskReader&, const Modes&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
