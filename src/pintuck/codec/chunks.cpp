#include "pintuck/chunks.hpp"

#include <array>
#include <cstring>

#include "pintuck/codec/bytes.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck {
namespace detail {
namespace {

constexpr unsigned chunk_version = 1;
constexpr std::array chunk_targets{&Target::tolerance, &Target::rmse, &Target::psnr,
                                   &Target::max_error};

/// Between the file's byte order and this machine's.
template <class T>
void copy_values(const ChunkFormat& format, const void* from, void* to) {
  std::memcpy(to, from, format.bytes());
  if (format.big_endian == (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)) return;
  auto* bytes = static_cast<std::byte*>(to);
  for (std::byte* value = bytes; value < bytes + format.bytes(); value += sizeof(T))
    std::reverse(value, value + sizeof(T));
}

template <class T>
DeviceHandle<T> device_of(const Devices& devices) {
  if constexpr (std::is_same_v<T, float>) {
    return devices.for_float({});
  } else {
    return devices.for_double({});
  }
}

template <class T>
codec::Bytes encode_chunk_of(const Devices& devices, const ChunkFormat& format,
                             const void* stored) {
  std::vector<T> values(product(format.shape));
  copy_values<T>(format, stored, values.data());
  codec::Writer special;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!format.is_special(values[i])) continue;
    special.append(static_cast<const std::byte*>(stored) + i * sizeof(T), sizeof(T));
    values[i] = std::numeric_limits<T>::quiet_NaN();
  }
  // If all are the same, one stands for them.
  if (special.size() > 0 &&
      std::equal(special.bytes.begin() + sizeof(T), special.bytes.end(), special.bytes.begin()))
    special.bytes.resize(sizeof(T));
  const DeviceHandle<T> device = device_of<T>(devices);
  const Tensor<T> x =
      device->allocate("pintuck::chunk", format.shape, last_fastest(count(format.shape)));
  device->upload(values.data(), x);
  MemorySource<T> source(*device, x);
  const codec::Bytes stream = encode_source(devices, source, format.target, {});
  codec::Writer out;
  out.number(static_cast<Index>(stream.size()));
  out.append(stream);
  if (special.size() > 0) out.deflated(special.bytes);
  return std::move(out.bytes);
}

template <class T>
void decode_chunk_of(const Devices& devices, const ChunkFormat& format, const codec::Bytes& coded,
                     void* stored) {
  codec::Reader in(coded);
  const Index size = in.number(1, in.left(), "the size of a chunk's stream");
  const std::byte* stream = in.take(size);
  const codec::Bytes special = in.left() > 0 ? in.inflated() : codec::Bytes();
  in.finish();
  const DeviceHandle<T> device = device_of<T>(devices);
  const Tensor<T> x =
      device->allocate("pintuck::chunk", format.shape, last_fastest(count(format.shape)));
  decode_tensor(devices, stream, size, x, {});
  std::vector<T> values(x.size());
  device->download(x, values.data());
  // A block's values stay between its least and greatest, so only a fill can be hit by chance.
  for (const double fill : format.fills) {
    const auto mark = static_cast<T>(fill);
    std::replace(values.begin(), values.end(), mark, std::nextafter(mark, mark > 0 ? T{0} : T{1}));
  }
  copy_values<T>(format, values.data(), stored);
  std::size_t next = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!std::isnan(values[i])) continue;
    if (next + sizeof(T) > special.size()) codec::damaged("a chunk lacks some of its fills");
    std::memcpy(static_cast<std::byte*>(stored) + i * sizeof(T), &special[next], sizeof(T));
    if (special.size() > sizeof(T)) next += sizeof(T);
  }
}

}  // namespace

std::vector<std::byte> encode_chunk(const Devices& devices, const ChunkFormat& format,
                                    const void* values) {
  return format.float32 ? encode_chunk_of<float>(devices, format, values)
                        : encode_chunk_of<double>(devices, format, values);
}

void decode_chunk(const Devices& devices, const ChunkFormat& format, const std::byte* coded,
                  std::size_t size, void* values) {
  const codec::Bytes bytes(coded, coded + size);
  format.float32 ? decode_chunk_of<float>(devices, format, bytes, values)
                 : decode_chunk_of<double>(devices, format, bytes, values);
}

}  // namespace detail

bool ChunkFormat::is_special(double value) const {
  return !std::isfinite(value) || value < low || value > high ||
         std::find(fills.begin(), fills.end(), value) != fills.end();
}

std::vector<unsigned> ChunkFormat::parameters() const {
  const auto* kind = std::find_if(detail::chunk_targets.begin(), detail::chunk_targets.end(),
                                  [&](auto field) { return (target.*field).has_value(); });
  if (kind == detail::chunk_targets.end())
    detail::reject("the HDF5 filter needs an error as its target, not ranks");
  std::vector<unsigned> words{detail::chunk_version, float32 ? 4U : 8U, big_endian ? 1U : 0U,
                              static_cast<unsigned>(kind - detail::chunk_targets.begin() + 1),
                              static_cast<unsigned>(shape.size())};
  words.insert(words.end(), shape.begin(), shape.end());
  std::vector<double> reals{*(target.**kind), low, high};
  reals.insert(reals.end(), fills.begin(), fills.end());
  for (const double real : reals) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &real, sizeof bits);
    words.insert(words.end(), {static_cast<unsigned>(bits), static_cast<unsigned>(bits >> 32)});
  }
  return words;
}

ChunkFormat ChunkFormat::of(const unsigned* parameters, std::size_t n) {
  constexpr std::size_t before_the_shape = 5;
  if (n > 0 && parameters[0] > detail::chunk_version)
    detail::fail("the filter's parameters have the newer version ", parameters[0]);
  const std::size_t first_real = before_the_shape + (n >= before_the_shape ? parameters[4] : 0);
  if (n < first_real + 6 || (n - first_real) % 2 != 0 ||
      (parameters[1] != 4 && parameters[1] != 8) || parameters[3] < 1 ||
      parameters[3] > detail::chunk_targets.size())
    detail::reject("the ", n, " parameters of the filter are malformed");
  std::vector<double> reals((n - first_real) / 2);
  for (std::size_t i = 0; i < reals.size(); ++i) {
    const std::uint64_t bits =
        parameters[first_real + 2 * i] | std::uint64_t{parameters[first_real + 2 * i + 1]} << 32;
    std::memcpy(&reals[i], &bits, sizeof bits);
  }
  ChunkFormat format{Ranks(),
                     Extents(parameters + before_the_shape, parameters + first_real),
                     parameters[1] == 4,
                     parameters[2] != 0,
                     {reals.begin() + 3, reals.end()},
                     reals[1],
                     reals[2]};
  format.target.*detail::chunk_targets[parameters[3] - 1] = reals[0];
  detail::check_shape(format.shape);
  if (detail::product(format.shape) > Index{1} << 30)
    detail::reject("a chunk of ", detail::shape_text(format.shape), " is too large for HDF5");
  return format;
}

}  // namespace pintuck
