#pragma once

// The chunks of pintuck's HDF5 filter. docs/formats/chunks.md specifies them. This needs no HDF5.

#include <cmath>
#include <cstddef>

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/device.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/target.hpp"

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
  Options options = {};
  int integer_bytes = 0;  ///< 0 for floats and doubles
  bool is_unsigned = false;
  /// The values may have lost something before, so nothing more is lost. The target is only a hint.
  bool loses_nothing = false;
  /// A dataset has these parameters. One that inherits them, in a copy or a result, loses nothing.
  bool is_in_use = false;

  /// With an empty shape, they leave the type and the shape to the filter.
  std::vector<unsigned> parameters() const;
  /// In the 16 words that HDF5's tools take. If that leaves no room for the range and the kept
  /// values, they say that nothing more is lost. Only many fills or modes make them longer.
  std::vector<unsigned> parameters_for_hdf5() const;
  static ChunkFormat of(const unsigned* parameters, std::size_t n);
  int width() const { return integer_bytes > 0 ? integer_bytes : float32 ? 4 : 8; }
  std::size_t bytes() const { return detail::product(shape) * width(); }
  /// Whether the bound holds however often the values go through it.
  bool is_stable() const { return (target.max_error || target.rel_error) && !options.keep_sum; }
  bool is_special(double value) const { return value_type().is_special(value); }
  /// The members from `float32` to `high`, `integer_bytes` and `is_unsigned`, as one.
  ValueType value_type() const;
  void set_value_type(const ValueType& type);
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
