#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/hdf5/attributes.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

/// The type in memory, if this one is a pair of reals under the names that h5py, MATLAB or others
/// give the parts of a complex number.
std::optional<Handle> as_complex(hid_t type) {
#if H5_VERSION_GE(2, 0, 0)
  if (H5Tget_class(type) == H5T_COMPLEX) return Handle(H5Tcopy(H5T_NATIVE_DOUBLE_COMPLEX));
#endif
  if (H5Tget_class(type) != H5T_COMPOUND || H5Tget_nmembers(type) != 2) return std::nullopt;
  Handle pair(H5Tcreate(H5T_COMPOUND, 2 * sizeof(double)));
  std::array<bool, 2> found{};
  for (unsigned member = 0; member < 2; ++member) {
    const std::unique_ptr<char, herr_t (*)(void*)> name(H5Tget_member_name(type, member),
                                                        H5free_memory);
    const std::string word = lowercase(name.get());
    const bool is_imaginary = word == "i" || word == "im" || word == "imag";
    if (H5Tget_member_class(type, member) != H5T_FLOAT ||
        (!is_imaginary && word != "r" && word != "re" && word != "real") ||
        std::exchange(found.at(is_imaginary ? 1 : 0), true))
      return std::nullopt;
    hdf5::check(H5Tinsert(pair, name.get(), is_imaginary ? sizeof(double) : 0, H5T_NATIVE_DOUBLE));
  }
  return pair;
}

std::optional<ScalarType> real_type(hid_t dataset) {
  const Handle type(H5Dget_type(dataset));
  const int bytes = static_cast<int>(H5Tget_size(type));
  if (hdf5::text_attribute(dataset, "MATLAB_class") == "char" ||
      hdf5::has_attribute(dataset, "MATLAB_empty"))
    return std::nullopt;
  if (H5Tget_class(type) == H5T_FLOAT) return ScalarType{'f', bytes};
  if (H5Tget_class(type) == H5T_INTEGER)
    return ScalarType{H5Tget_sign(type) == H5T_SGN_NONE ? 'u' : 'i', bytes};
  if (as_complex(type) && (bytes == 8 || bytes == 16)) return ScalarType{'c', bytes};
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
        pair_ ? read_complex(box, out) : read_stored(box, H5T_NATIVE_DOUBLE, out);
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

  void read_stored(const Box& box, hid_t type, double* out) const {
    hdf5::read_box(dataset_, {shown(box.offsets), shown(box.extents)}, type, out);
  }
  void read_complex(const Box& box, double* out) const {
    const Box of_pairs = box.select(all_modes(count(box.extents) - 1));
    if (box.extents.back() == 2) return read_stored(of_pairs, pair_.value(), out);
    std::vector<double> both(2 * of_pairs.size());
    read_stored(of_pairs, pair_.value(), both.data());
    for (Index i = 0; i < box.size(); ++i) out[i] = both[2 * i + box.offsets.back()];
  }

  std::vector<Candidate> candidates() const {
    std::vector<Candidate> found;
    for (const std::string& name : hdf5::object_names(file_)) {
      if (name[0] == '#') continue;
      const Handle object(H5Oopen(file_, name.c_str(), H5P_DEFAULT));
      if (H5Iget_type(object) != H5I_DATASET || !real_type(object)) continue;
      const Extents shape = shown(hdf5::shape_of(object));
      if (saturating_product(shape) > 1 || (!matlab_ && !shape.empty()))
        found.push_back({name, shape, false, real_type(object)->kind == 'c'});
    }
    return found;
  }

  void describe() {
    dataset_ = hdf5::open_dataset(file_, info_.variable);
    const std::optional<ScalarType> type = real_type(dataset_);
    if (!type)
      fail("'", info_.variable,
           "' holds neither real nor complex numbers; text and compound data are not supported");
    info_.type.stored = *type;
    info_.shape = shown(hdf5::shape_of(dataset_));
    const int order = count(info_.shape);
    info_.layout = matlab_ ? all_modes(order) : last_fastest(order);
    info_.stored_bytes = static_cast<Index>(H5Dget_storage_size(dataset_));
    info_.chunk = shown(hdf5::chunk_of(dataset_));
    if (type->kind == 'c') {
      if (order == 0) fail("'", info_.variable, "' is a single number");
      pair_ = as_complex(Handle(H5Dget_type(dataset_)));
      info_.type = ValueType::of(*type);
      info_.shape.push_back(2);
      info_.layout.insert(info_.layout.begin(), order);
      if (!info_.chunk.empty()) info_.chunk.push_back(2);
      return;
    }
    if (!matlab_) info_.metadata = hdf5::metadata_of(file_, dataset_, info_.variable);
    decoding_ =
        Decoding(info_, hdf5::attribute_lookup(dataset_), hdf5::attribute_lookup(file_), {});
  }

  std::string path_;
  bool matlab_;
  std::shared_ptr<hdf5::BuiltInFilters> filters_ = hdf5::BuiltInFilters::shared();
  Handle file_;
  Handle dataset_;
  std::optional<Handle> pair_;  ///< the type in memory, of complex values
};

}  // namespace

DatasetHandle open_hdf5(const std::string& path, const std::string& variable, bool matlab) {
  return std::make_unique<Hdf5Dataset>(path, variable, matlab);
}

}  // namespace pintuck::detail
