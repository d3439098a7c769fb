// The HDF5 filter, as a plugin. It links no HDF5, so it loads into any copy of it. It starts no
// Kokkos either: a chunk is coded by the thread that asks for it.

#include <hdf5.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "pintuck/chunks.hpp"
#include "plugins/hdf5/caller.hpp"
#include "plugins/warn_once.hpp"
#include "runtime/fork_gate.hpp"

namespace {

using pintuck::ChunkFormat;
using pintuck::plugins::Caller;
using pintuck::plugins::warn_once;

/// A filter has no other way to tell why it failed.
template <class Result, class Work>
Result or_else(Result failure, const Work& work) {
  try {
    return work();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "pintuck filter: %s\n", error.what());
    return failure;
  }
}

#define PINTUCK_CALL(name) hdf5.find<decltype(name)>(#name)

/// Throws for a type that the filter cannot take.
void set_type(const Caller& hdf5, hid_t type, ChunkFormat& format) {
  const H5T_class_t kind = PINTUCK_CALL(H5Tget_class)(type);
  const std::size_t bytes = PINTUCK_CALL(H5Tget_size)(type);
  const bool is_real = kind == H5T_FLOAT && (bytes == 4 || bytes == 8);
  if ((!is_real && (kind != H5T_INTEGER || 8 % bytes != 0)) ||
      PINTUCK_CALL(H5Tget_precision)(type) != 8 * bytes)
    throw pintuck::InvalidArgument("it takes floats, doubles and integers, and no other type");
  // NetCDF stores some unsigned numbers in a signed type, which only the parameters remember.
  const bool was_unsigned = format.is_unsigned && format.integer_bytes == static_cast<int>(bytes);
  format.float32 = is_real && bytes == 4;
  format.integer_bytes = is_real ? 0 : static_cast<int>(bytes);
  format.is_unsigned =
      !is_real && (was_unsigned || PINTUCK_CALL(H5Tget_sign)(type) == H5T_SGN_NONE);
  format.big_endian = PINTUCK_CALL(H5Tget_order)(type) == H5T_ORDER_BE;
}

/// It is read in the dataset's own type, since HDF5's native ones are variables, of which a program
/// may have its own copies.
void add_the_fill(const Caller& hdf5, hid_t storage, hid_t type, ChunkFormat& format) {
  H5D_fill_value_t status = H5D_FILL_VALUE_UNDEFINED;
  std::array<char, sizeof(double)> stored{};
  if (PINTUCK_CALL(H5Pfill_value_defined)(storage, &status) < 0 ||
      (status == H5D_FILL_VALUE_USER_DEFINED &&
       PINTUCK_CALL(H5Pget_fill_value)(storage, type, stored.data()) < 0))
    throw pintuck::Error("the dataset's fill value cannot be read");
  double fill = 0;
  format.value_type().stored.to_double(stored.data(), 1, &fill);
  if (status == H5D_FILL_VALUE_USER_DEFINED && !format.is_special(fill))
    format.fills.push_back(fill);
}

std::vector<unsigned> fitted(const ChunkFormat& format) {
  const std::vector<unsigned> words = format.parameters_for_hdf5();
  ChunkFormat fitting = ChunkFormat::of(words.data(), words.size());
  if (fitting.loses_nothing && !format.loses_nothing)
    warn_once("words",
              "HDF5's tools have no room for so many fills, kept values and modes, so the dataset "
              "is stored without loss");
  // No chunk has been written yet, and none will need them.
  if (fitting.loses_nothing && words != format.parameters()) fitting.fills.clear();
  return fitting.parameters_for_hdf5();
}

[[gnu::noinline]] htri_t can_apply(hid_t /*storage*/, hid_t type, hid_t /*space*/) {
  const Caller hdf5(__builtin_return_address(0));
  return or_else<htri_t>(-1, [&] {
    ChunkFormat format;
    set_type(hdf5, type, format);
    return 1;
  });
}

/// Completes the user's few words with the dataset's type, chunk and fill.
[[gnu::noinline]] herr_t set_local(hid_t storage, hid_t type, hid_t /*space*/) {
  const Caller hdf5(__builtin_return_address(0));
  return or_else<herr_t>(-1, [&] {
    std::vector<unsigned> words(256);
    std::size_t n = words.size();
    unsigned flags = 0;
    if (PINTUCK_CALL(H5Pget_filter2)(storage, 0, &flags, &n, words.data(), 0, nullptr, nullptr) !=
        pintuck::hdf5_filter_id)
      throw pintuck::InvalidArgument(
          "it must see the values themselves, so no shuffle or other filter may come before it; "
          "pintuck repack replaces a variable's filters, and nccopy -F none removes them");
    ChunkFormat format = ChunkFormat::of(words.data(), std::min(n, words.size()));
    set_type(hdf5, type, format);
    // Copied values have lost what they may, and a difference of two fields may lie below the
    // bound.
    if (std::exchange(format.is_in_use, true)) {
      format.loses_nothing = true;
      format.options.keep_sum = false;
    }
    std::vector<hsize_t> chunk(H5S_MAX_RANK);
    chunk.resize(std::max(PINTUCK_CALL(H5Pget_chunk)(storage, H5S_MAX_RANK, chunk.data()), 0));
    format.shape.assign(chunk.begin(), chunk.end());
    add_the_fill(hdf5, storage, type, format);
    words = fitted(format);
    // An optional filter that fails would leave the data as it is, without a word.
    return PINTUCK_CALL(H5Pmodify_filter)(storage, pintuck::hdf5_filter_id, H5Z_FLAG_MANDATORY,
                                          words.size(), words.data());
  });
}

#undef PINTUCK_CALL

/// HDF5 often codes a chunk only when it closes the file, and does not survive a failure there.
std::vector<std::byte> encoded(ChunkFormat format, const void* values) {
  try {
    return pintuck::encode_chunk(pintuck::CallingThread(), format, values);
  } catch (const pintuck::Error& error) {
    warn_once("chunk", std::string(error.what()) + "; such chunks are stored without loss");
  }
  format.loses_nothing = true;
  return pintuck::encode_chunk(pintuck::CallingThread(), format, values);
}

std::size_t apply_filter(unsigned flags, std::size_t parameter_count, const unsigned* parameters,
                         std::size_t size, std::size_t* capacity, void** buffer) {
  return or_else<std::size_t>(0, [&] {
    const pintuck::runtime::ForkGate::Pass pass;
    const auto format = ChunkFormat::of(parameters, parameter_count);
    const bool decodes = (flags & H5Z_FLAG_REVERSE) != 0;
    if (format.shape.empty() || (!decodes && size != format.bytes()))
      throw pintuck::InvalidArgument("the parameters do not fit the chunk's shape and type");
    const auto coded = decodes ? std::vector<std::byte>() : encoded(format, *buffer);
    const std::size_t bytes = decodes ? format.bytes() : coded.size();
    // HDF5 takes its buffers from malloc.
    std::unique_ptr<void, void (*)(void*)> room(std::malloc(bytes), &std::free);
    if (room == nullptr) throw std::bad_alloc();
    if (decodes)
      pintuck::decode_chunk(pintuck::CallingThread(), format,
                            static_cast<const std::byte*>(*buffer), size, room.get());
    std::copy(coded.begin(), coded.end(), static_cast<std::byte*>(room.get()));
    std::free(std::exchange(*buffer, room.release()));
    return *capacity = bytes;
  });
}

const H5Z_class2_t filter{
    H5Z_CLASS_T_VERS, pintuck::hdf5_filter_id, 1, 1, "pintuck", can_apply, set_local, apply_filter};

}  // namespace

// NOLINTBEGIN(readability-identifier-naming)
extern "C" __attribute__((visibility("default"))) H5PL_type_t H5PLget_plugin_type() {
  return H5PL_TYPE_FILTER;
}
extern "C" __attribute__((visibility("default"))) const void* H5PLget_plugin_info() {
  return &filter;
}
// NOLINTEND(readability-identifier-naming)
