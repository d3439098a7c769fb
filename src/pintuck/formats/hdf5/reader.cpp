#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/hdf5/attributes.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

std::optional<ScalarType> real_type(hid_t dataset) {
  const Handle type(H5Dget_type(dataset));
  const int bytes = static_cast<int>(H5Tget_size(type));
  if (hdf5::text_attribute(dataset, "MATLAB_class") == "char" ||
      hdf5::has_attribute(dataset, "MATLAB_empty"))
    return std::nullopt;
  if (H5Tget_class(type) == H5T_FLOAT) return ScalarType{'f', bytes};
  if (H5Tget_class(type) == H5T_INTEGER)
    return ScalarType{H5Tget_sign(type) == H5T_SGN_NONE ? 'u' : 'i', bytes};
  return std::nullopt;
}

class Hdf5Dataset final : public Dataset {
 public:
  Hdf5Dataset(const std::string& path, const std::string& variable, bool matlab)
      : path_(path), matlab_(matlab) {
    std::vector<Candidate> found;
    bool exists = false;
    hdf5::on_file("read", path, [&] {
      file_ = hdf5::open_file(path);
      if (hdf5::has_attribute(file_, "pintuck_format_version")) {
        fail("it is a pintuck archive; use recompress, or decompress it first");
      }
      exists = !variable.empty() && hdf5::has_link(file_, variable) &&
               H5Iget_type(Handle(H5Oopen(file_, variable.c_str(), H5P_DEFAULT))) == H5I_DATASET;
      if (!exists) found = candidates();
    });
    if (!exists && !variable.empty()) no_such_variable(found, path, variable);
    info_.variable = variable;
    if (!exists) choose_variable(found, path, info_);
    hdf5::on_file("read", path, [&] { describe(); });
  }

  void read(const Box& box, double* out) override {
    hdf5::on_file("read", path_, [&] {
      try {
        hdf5::read_box(dataset_, {shown(box.offsets), shown(box.extents)}, H5T_NATIVE_DOUBLE, out);
      } catch (const Error&) {
        hdf5::require_filters(dataset_);
        throw;
      }
    });
    decoding_.apply(out, box.size());
  }
  void keep_chunks(Index chunks) override {
    hdf5::on_file("read", path_, [&] {
      dataset_.close();
      dataset_ = hdf5::open_dataset(file_, info_.variable, chunks);
    });
  }

 private:
  /// Between HDF5's order of modes and the user's.
  Extents shown(Extents values) const {
    if (matlab_) std::reverse(values.begin(), values.end());
    return values;
  }

  std::vector<Candidate> candidates() const {
    std::vector<Candidate> found;
    for (const std::string& name : hdf5::object_names(file_)) {
      if (name[0] == '#') continue;
      const Handle object(H5Oopen(file_, name.c_str(), H5P_DEFAULT));
      if (H5Iget_type(object) != H5I_DATASET || !real_type(object)) continue;
      const Extents shape = shown(hdf5::shape_of(object));
      if (saturating_product(shape) > 1 || (!matlab_ && !shape.empty()))
        found.push_back({name, shape});
    }
    return found;
  }

  void describe() {
    dataset_ = hdf5::open_dataset(file_, info_.variable);
    const std::optional<ScalarType> type = real_type(dataset_);
    if (!type)
      fail("'", info_.variable,
           "' does not hold real numbers; complex, text and compound data are not supported");
    info_.type.stored = *type;
    info_.shape = shown(hdf5::shape_of(dataset_));
    const int order = count(info_.shape);
    info_.layout = matlab_ ? all_modes(order) : last_fastest(order);
    info_.stored_bytes = static_cast<Index>(H5Dget_storage_size(dataset_));
    info_.chunk = shown(hdf5::chunk_of(dataset_));
    if (!matlab_) info_.metadata = hdf5::metadata_of(file_, dataset_, info_.variable);
    decoding_ =
        Decoding(info_, hdf5::attribute_lookup(dataset_), hdf5::attribute_lookup(file_), {});
  }

  std::string path_;
  bool matlab_;
  std::shared_ptr<hdf5::BuiltInFilters> filters_ = hdf5::BuiltInFilters::shared();
  Handle file_;
  Handle dataset_;
};

}  // namespace

DatasetHandle open_hdf5(const std::string& path, const std::string& variable, bool matlab) {
  return std::make_unique<Hdf5Dataset>(path, variable, matlab);
}

}  // namespace pintuck::detail
