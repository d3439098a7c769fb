#pragma once

// The chunks of pintuck's HDF5 filter. docs/filter.md specifies them. This needs no HDF5.

#include <cmath>
#include <cstddef>

#include "pintuck/core/device.hpp"
#include "pintuck/core/options.hpp"

namespace pintuck {

/// From HDF5's range for private use; it is not registered.
inline constexpr unsigned hdf5_filter_id = 47101;

/// All that the filter knows of a variable.
struct ChunkFormat {
  Target target = MaxError(0);
  Extents shape = {};  ///< last index fastest
  bool float32 = false;
  bool big_endian = false;
  /// These values, those outside the range, NaN and Inf come back exactly, and nothing else becomes
  /// one.
  std::vector<double> fills = {};
  double low = -HUGE_VAL;
  double high = HUGE_VAL;

  std::vector<unsigned> parameters() const;
  static ChunkFormat of(const unsigned* parameters, std::size_t n);
  std::size_t bytes() const { return detail::product(shape) * (float32 ? 4 : 8); }
  bool is_special(double value) const;
};

namespace detail {

std::vector<std::byte> encode_chunk(const Devices& devices, const ChunkFormat& format,
                                    const void* values);
void decode_chunk(const Devices& devices, const ChunkFormat& format, const std::byte* coded,
                  std::size_t size, void* values);

}  // namespace detail

/// `values` are format.bytes() bytes of host memory.
template <class Exec>
std::vector<std::byte> encode_chunk(const Exec& exec, const ChunkFormat& format,
                                    const void* values) {
  return detail::encode_chunk(detail::devices_of(exec), format, values);
}

template <class Exec>
void decode_chunk(const Exec& exec, const ChunkFormat& format, const std::byte* coded,
                  std::size_t size, void* values) {
  detail::decode_chunk(detail::devices_of(exec), format, coded, size, values);
}

}  // namespace pintuck
