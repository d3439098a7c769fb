#pragma once

// Numbers, lists and tensors in pintuck's own HDF5 files.

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/source/spread.hpp"

namespace pintuck::detail {

inline constexpr Index chunk_entries = Index{1} << 19;

template <class Number>
void write_number(hid_t object, const char* name, Number value) {
  hdf5::write_attribute(object, name, hdf5::native_type<Number>(), &value);
}

inline void write_flag(hid_t object, const char* name, bool value) {
  write_number<Index>(object, name, value ? 1 : 0);
}

template <class List>
void write_list(hid_t file, const std::string& name, const List& values, bool deflate = false) {
  if (values.empty()) return;
  const hid_t type = hdf5::native_type<typename List::value_type>();
  const Extents shape{static_cast<Index>(values.size())};
  hdf5::Handle dataset = hdf5::create_dataset(file, name, type, shape,
                                              tile_extents(shape, {0}, chunk_entries), deflate);
  hdf5::write_box(dataset, Box::whole(shape), type, values.data());
  dataset.close();
}

template <class T>
Extents chunk_for(Device<T>& device, const Spread<T>& x) {
  Extents chunk = tile_extents(x.shape(), last_fastest(x.local.order()),
                               std::min(chunk_entries, device.traits().slab_bytes / 8));
  x.peers().broadcast(chunk);
  return chunk;
}

/// The first rank visits them.
template <class T, class Visit>
void for_each_chunk(Device<T>& device, const Spread<T>& x, const Extents& chunk,
                    const Visit& visit) {
  std::vector<Box> wanted(x.peers().size(), Box::whole(Extents(chunk.size(), 0)));
  for_each_tile(Box::whole(x.shape()), chunk, last_fastest(count(chunk)), [&](const Box& box) {
    wanted[0] = box;
    visit(box, x.tiling ? moved(device, x, wanted) : x.local.block(box));
  });
}

template <class T>
void write_tensor(hid_t file, const std::string& name, Device<T>& device, const Spread<T>& x,
                  bool as_float) {
  const Extents chunk = chunk_for(device, x);
  hdf5::Handle dataset = hdf5::create_dataset(
      file, name, as_float ? H5T_IEEE_F32LE : H5T_IEEE_F64LE, x.shape(), chunk);
  Tensor<T> buffer;
  for_each_chunk(device, x, chunk, [&](const Box& box, const Tensor<T>& values) {
    const Tensor<T> panel =
        device.reuse(buffer, "pintuck::panel", box.extents, last_fastest(count(chunk)));
    device.copy(values, panel);
    hdf5::write_box(dataset, box, hdf5::native_type<T>(),
                    Staged<T>(device, panel, Staged<T>::needed).data());
  });
  dataset.close();
}

/// What the other ranks do while the first one writes a tensor of which they hold boxes.
template <class T>
void hand_in(Device<T>& device, const Spread<T>& x) {
  for_each_chunk(device, x, chunk_for(device, x),
                 [](const Box& /*box*/, const Tensor<T>& /*nothing*/) {});
}

/// Trusts nothing in the file: every size is checked against the others and against the file's own.
class CheckedReader {
 public:
  explicit CheckedReader(const std::string& path)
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

  hdf5::Handle open(const std::string& name, const std::optional<Extents>& expected) const {
    if (!hdf5::has_link(file_, name)) fail("its array '", name, "' is missing");
    H5L_info_t link{};
    hdf5::check(H5Lget_info(file_, name.c_str(), &link, H5P_DEFAULT));
    if (link.type != H5L_TYPE_HARD) fail("its array '", name, "' is a link to elsewhere");
    hdf5::Handle dataset(H5Dopen2(file_, name.c_str(), H5P_DEFAULT));
    const Extents shape = hdf5::shape_of(dataset);
    if (expected ? shape != *expected : shape.size() != 1) {
      fail("its array '", name, "' has the shape ", shape_text(shape),
           expected ? ", not " + shape_text(*expected) : "");
    }
    // Deflate cannot shrink data by more than this. What was never written would read as zeros.
    const hdf5::Handle storage(H5Dget_create_plist(dataset));
    unsigned flags = 0;
    const bool deflated = H5Pget_filter_by_id2(storage, H5Z_FILTER_DEFLATE, &flags, nullptr,
                                               nullptr, 0, nullptr, nullptr) >= 0;
    const auto stored = static_cast<Index>(std::min<hsize_t>(H5Dget_storage_size(dataset), bytes_));
    const auto width = static_cast<Index>(H5Tget_size(hdf5::Handle(H5Dget_type(dataset))));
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
    const hdf5::Handle dataset = open(name, expected);
    const Extents shape = hdf5::shape_of(dataset);
    List values(shape[0], {});
    hdf5::read_box(dataset, Box::whole(shape), hdf5::native_type<typename List::value_type>(),
                   values.data());
    if constexpr (std::is_floating_point_v<typename List::value_type>)
      check_finite(name, values.data(), shape[0]);
    return values;
  }

  template <class T>
  Tensor<T> tensor(Device<T>& device, const std::string& name, const Extents& shape,
                   bool& stored_as_float, const std::optional<Box>& part = {}) const {
    const hdf5::Handle dataset = open(name, shape);
    stored_as_float = H5Tget_size(hdf5::Handle(H5Dget_type(dataset))) < sizeof(double);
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
      fail("its array '", name, "' holds a value that is not finite",
           sizeof(Value) == sizeof(float) ? " as a float" : "");
    }
  }

  hdf5::Handle file_;
  Index bytes_;
};

}  // namespace pintuck::detail
