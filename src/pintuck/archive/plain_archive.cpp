#include "pintuck/archive/plain_archive.hpp"

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/archive/hdf5_archive.hpp"
#include "pintuck/core/rounding.hpp"

namespace pintuck::detail {

template <class T>
void save_model(Device<T>& device, const Model<T>& model, const std::string& path, bool overwrite,
                std::optional<double> tolerance) {
  ModelArchive<T> archive{model, {}, std::is_same_v<T, float>};
  archive.provenance.type.in_floats = archive.float32_storage;
  if (const TuckerData<T>* t = model.tucker(); t != nullptr && t->holders().rank() > 0)
    return hand_in_the_core(device, model);
  OutputFile output(path, overwrite);
  if (tolerance) {
    archive.coded = code_arrays(device, archive.model, *tolerance);
    archive.provenance.tolerance = tolerance;
  }
  write_archive(output, device, archive);
  output.commit();
}

template <class T>
Model<T> load_model(Device<T>& device, const std::string& path, const std::string& format,
                    Peers& holders) {
  const ModelArchive<T> archive = read_archive(path, device, holders);
  if (archive.model.format() != format)
    fail("'", path, "' holds the ", archive.model.format(), " format, not ", format);
  if (archive.provenance.scaling || archive.provenance.missing > 0)
    fail("'", path, "' holds scaled or masked data; read it through pintuck::Archive");
  Model<T> model = orthonormal_model(device, archive);
  device.fence();
  if (std::is_same_v<T, float> && !archive.float32_storage) {
    Approximation& about = model.about();
    check_representable<T>(about.error.norm(), product(about.shape));
    // A coded archive of floats has counted that rounding.
    if (!archive.was_coded || !archive.provenance.type.in_floats)
      about.error = about.error.moved_by(float32_storage_distance(model.ranks()));
    about.publish_error();
  }
  return model;
}

#define PINTUCK_INSTANTIATE(T)                                                    \
  template void save_model(Device<T>&, const Model<T>&, const std::string&, bool, \
                           std::optional<double>);                                \
  template Model<T> load_model(Device<T>&, const std::string&, const std::string&, Peers&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
