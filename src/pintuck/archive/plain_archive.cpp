#include "pintuck/archive/plain_archive.hpp"

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/archive/stored_domain.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/prepare/data_units.hpp"
#include "pintuck/source/masks.hpp"

namespace pintuck::detail {
namespace {

/// Orthonormal, and with its mask.
template <class T>
ModelArchive<T> read_whole(Device<T>& device, const std::string& path, const std::string& format,
                           Peers& holders) {
  const Fingerprint fingerprint = fingerprint_of(File(path, File::reading));
  ModelArchive<T> archive = read_archive(path, device, holders);
  if (archive.model.format() != format)
    fail("'", path, "' holds the ", archive.model.format(), " format, not ", format);
  archive.model = orthonormal_model(device, archive);
  if (Approximation& about = archive.model.about(); archive.provenance.missing > 0) {
    hdf5::on_file("read the archive", path,
                  [&] { about.domain.mask = read_mask(CheckedReader(path), about.shape); });
    check_not_replaced(path, fingerprint);
  }
  return archive;
}

}  // namespace

template <class T>
void save_model(Device<T>& device, const Model<T>& model, const std::string& path, bool overwrite,
                std::optional<double> tolerance) {
  if (const TuckerData<T>* t = model.tucker(); t != nullptr && t->holders().rank() > 0)
    return hand_in_the_core(device, model);
  ModelArchive<T> archive{model, {}, std::is_same_v<T, float>};
  Approximation& about = archive.model.about();
  // The file is in the data's units, and must not pass for exact there.
  if (about.report.error_in_scaled_units) about.error = about.error.from_the_original();
  if (std::isinf(about.error.highest()) && !tolerance)
    about.error = ErrorFigure::unknown(about.error.norm());
  const Mask mask = about.domain.mask;
  Provenance& from = archive.provenance;
  from.type.in_floats = archive.float32_storage;
  from.missing = missing_entries(mask, about.shape);
  from.mask_shape = mask.shape();
  OutputFile output(path, overwrite);
  if (tolerance) {
    archive.coded = code_arrays(device, archive.model, *tolerance);
    from.tolerance = tolerance;
  }
  write_archive(output, device, archive, mask_reader(mask), last_fastest(count(mask.shape())));
  output.commit();
}

template <class T>
Model<T> load_model(const Devices& devices, Device<T>& device, const std::string& path,
                    const std::string& format, Peers& holders) {
  bool was_scaled = false;
  if (hdf5::has_signature(File(path, File::reading)))
    hdf5::on_file("read the archive", path,
                  [&] { was_scaled = CheckedReader(path).has("scaling"); });
  if (was_scaled) {
    const DeviceHandle<double> wide = devices.for_double({});
    const ModelArchive<double> archive = read_whole(*wide, path, format, holders);
    InDataUnits<T> made = in_data_units(*wide, device, archive.model, archive.provenance.scaling);
    wide->fence();
    return std::move(made).stated();
  }
  ModelArchive<T> archive = read_whole(device, path, format, holders);
  device.fence();
  if (std::is_same_v<T, float> && !archive.float32_storage) {
    Approximation& about = archive.model.about();
    check_representable<T>(about.error.norm(), saturating_product(about.shape));
    // A coded archive of floats has counted that rounding.
    if (!archive.was_coded || !archive.provenance.type.in_floats)
      about.error = about.error.moved_by(float32_storage_distance(archive.model.ranks()));
    about.publish_error();
  }
  return std::move(archive.model);
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template void save_model(Device<T>&, const Model<T>&, const std::string&, bool,                  \
                           std::optional<double>);                                                 \
  template Model<T> load_model(const Devices&, Device<T>&, const std::string&, const std::string&, \
                               Peers&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
