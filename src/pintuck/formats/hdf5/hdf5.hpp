#pragma once

#include <hdf5.h>

#include <atomic>
#include <optional>

#include "pintuck/core/box.hpp"
#include "pintuck/core/file.hpp"

// HDF5 with handles that close themselves, and errors as exceptions of one line.
namespace pintuck::detail::hdf5 {

inline constexpr Index longest_attribute = Index{1} << 20;

/// Keeps HDF5 from printing its error stack while this object lives.
class Quiet {
 public:
  Quiet();
  Quiet(const Quiet&) = delete;
  Quiet& operator=(const Quiet&) = delete;
  ~Quiet();

 private:
  H5E_auto2_t printer_ = nullptr;
  void* printer_data_ = nullptr;
};

/// Throws the innermost cause on HDF5's error stack if `status` is negative.
void check(std::int64_t status);

class Handle {
 public:
  Handle() = default;
  explicit Handle(hid_t id) : id_(id) { check(id); }
  Handle(Handle&& other) noexcept { std::swap(id_, other.id_); }
  Handle& operator=(Handle&& other) noexcept {
    std::swap(id_, other.id_);
    return *this;
  }
  ~Handle();

  operator hid_t() const { return id_; }  // NOLINT(google-explicit-constructor)
  /// Unlike the destructor, reports a failure to write.
  void close();

 private:
  hid_t id_ = -1;
};

/// After a close has failed, as on a full disk, HDF5 keeps a file that it has freed, and crashes
/// when it walks over all files.
inline std::atomic<bool> has_a_broken_file = false;

/// While one lives, HDF5 can read pintuck's filter and LZF, with or without their plugins.
class BuiltInFilters {
 public:
  BuiltInFilters();
  BuiltInFilters(const BuiltInFilters&) = delete;
  BuiltInFilters& operator=(const BuiltInFilters&) = delete;
  ~BuiltInFilters();

  static std::shared_ptr<BuiltInFilters> shared();

 private:
  std::vector<H5Z_filter_t> registered_;
};

/// NetCDF-4 puts it before the name of a variable whose plain name a dimension has taken.
inline constexpr std::string_view netcdf_name_prefix = "_nc4_non_coord_";

/// Runs `work`, and names the file in any error.
void on_file(const char* action, const std::string& path, const std::function<void()>& work);

bool has_signature(const File& file);
bool is_netcdf(const std::string& path);
Handle open_file(const std::string& path);
/// In the format of HDF5 1.10, whose every structure has a checksum.
Handle create_file(const std::string& path);
/// In the oldest format that holds attributes of any size, or a later one where an object needs it.
Handle access_for_copies();

/// The paths of all groups and datasets below the root.
std::vector<std::string> object_names(hid_t file, bool as_created = false);
std::vector<std::string> attribute_names(hid_t object, H5_index_t order);
/// Both throw an error that names a missing filter and how to get it.
void require_filter(unsigned id);
void require_filters(hid_t dataset);
/// Each with its parameters.
std::vector<std::pair<unsigned, std::vector<unsigned>>> filters_of(hid_t dataset);

inline constexpr std::size_t chunk_cache_slots = 4133;
/// A chunk that does not fit the cache is decoded again for every read.
inline std::size_t chunk_cache_bytes(const Extents& chunk, Index width, Index chunks) {
  return std::max(Index{16} << 20, saturating_product({saturating_product(chunk), width, chunks}));
}
/// With a cache for this many chunks.
Handle open_dataset(hid_t file, const std::string& name, Index chunks = 1);
/// Empty if it is stored in one piece.
Extents chunk_of(hid_t dataset);

template <class T>
hid_t native_type() {
  if constexpr (std::is_same_v<T, float>) return H5T_NATIVE_FLOAT;
  if constexpr (std::is_same_v<T, double>) return H5T_NATIVE_DOUBLE;
  if constexpr (std::is_same_v<T, Index>) return H5T_NATIVE_INT64;
  if constexpr (sizeof(T) == 1) return H5T_NATIVE_UINT8;
}

bool has_link(hid_t group, const std::string& name);
bool has_attribute(hid_t object, const char* name);
Extents shape_of(hid_t dataset);

/// An empty `chunk` stores it in one piece, without a checksum.
Handle create_dataset(hid_t file, const std::string& name, hid_t type, const Extents& shape,
                      const Extents& chunk, bool deflate = false);
/// The memory holds the box without gaps, last index fastest. Empty `steps` are all 1.
void read_box(hid_t dataset, const Box& box, hid_t type, void* to, const Extents& steps = {});
void write_box(hid_t dataset, const Box& box, hid_t type, const void* from);

void write_attribute(hid_t object, const char* name, const std::string& value);
void write_attribute(hid_t object, const char* name, hid_t type, const void* values,
                     std::optional<Index> n = {});
std::string text_attribute(hid_t object, const char* name);
/// Empty if the attribute is absent or holds no numbers.
template <class T>
std::vector<T> numbers_attribute(hid_t object, const char* name);

}  // namespace pintuck::detail::hdf5
