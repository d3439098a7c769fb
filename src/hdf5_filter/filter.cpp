// The HDF5 filter, as a plugin. It calls nothing of HDF5, so it loads into any copy of it.

#include <hdf5.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "pintuck/chunks.hpp"
#include "pintuck/pintuck.hpp"
#include "runtime/runtime.hpp"

namespace {

std::size_t apply_filter(unsigned flags, std::size_t parameter_count, const unsigned* parameters,
                         std::size_t size, std::size_t* capacity, void** buffer) {
  try {
    const auto format = pintuck::ChunkFormat::of(parameters, parameter_count);
    std::vector<std::byte> result;
    pintuck::runtime::run([&](const auto& exec) {
      if ((flags & H5Z_FLAG_REVERSE) != 0) {
        result.resize(format.bytes());
        return pintuck::decode_chunk(exec, format, static_cast<const std::byte*>(*buffer), size,
                                     result.data());
      }
      if (size != format.bytes())
        throw pintuck::InvalidArgument("the parameters do not fit the chunk's shape and type");
      result = pintuck::encode_chunk(exec, format, *buffer);
    });
    // HDF5 takes its buffers from malloc.
    void* room = std::malloc(result.size());
    if (room == nullptr) throw std::bad_alloc();
    std::memcpy(room, result.data(), result.size());
    std::free(std::exchange(*buffer, room));
    return *capacity = result.size();
  } catch (const std::exception& error) {
    // A filter has no other way to tell why it failed.
    std::fprintf(stderr, "pintuck filter: %s\n", error.what());
    return 0;
  }
}

const H5Z_class2_t filter{
    H5Z_CLASS_T_VERS, pintuck::hdf5_filter_id, 1, 1, "pintuck", nullptr, nullptr, apply_filter};

}  // namespace

// NOLINTBEGIN(readability-identifier-naming)
extern "C" __attribute__((visibility("default"))) H5PL_type_t H5PLget_plugin_type() {
  return H5PL_TYPE_FILTER;
}
extern "C" __attribute__((visibility("default"))) const void* H5PLget_plugin_info() {
  return &filter;
}
// NOLINTEND(readability-identifier-naming)
