#include "pintuck/codec/codec.hpp"

#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/encoder.hpp"

namespace pintuck {
namespace detail {
namespace {

codec::Fetch fetch_from(const std::byte* stream) {
  return [stream](Index offset, Index size) {
    return codec::Bytes(stream + offset, stream + offset + size);
  };
}

}  // namespace

template <class T>
std::vector<std::byte> encode_source(const Devices& devices, Source<T>& source,
                                     const Target& target, const Options& options,
                                     bool from_wavelets) {
  codec::check_coded_request(source.shape(), target, options);
  std::tuple handles(devices.for_float({}), devices.for_double({}));
  std::tuple used(std::get<0>(handles).get(), std::get<1>(handles).get());
  std::get<Device<T>*>(used) = &source.device();
  codec::Workspaces spaces(*std::get<0>(used), *std::get<1>(used));
  codec::Writer out;
  const codec::Job job{codec::choose_blocking(source.shape(), source.layout(), {},
                                              source.device().memory_limit(), 1),
                       target,
                       options,
                       {std::numeric_limits<T>::epsilon()},
                       [&](const codec::Bytes& bytes) { out.append(bytes); },
                       {},
                       from_wavelets};
  out.append(
      codec::stream_end(codec::encode_blocks(spaces, source, source.peers(), job).directory));
  return std::move(out.bytes);
}

template <class T>
void decode_tensor(const Devices& devices, const std::byte* stream, std::size_t size,
                   const Tensor<T>& out, const Extents& offsets) {
  const codec::Directory directory =
      codec::read_directory(fetch_from(stream), static_cast<Index>(size));
  const Extents& shape = directory.blocking.shape;
  if (offsets.empty()) check_same_shape(shape, out.extents);
  const Box box = offsets.empty() ? Box::whole(shape) : Box{offsets, out.extents};
  check_inside(box, shape);
  if (std::is_same_v<T, float> && !directory.float32)
    reject("the stream holds doubles, and floats could not keep its error; decode into doubles");
  const DeviceHandle<float> for_float = devices.for_float({});
  const DeviceHandle<double> for_double = devices.for_double({});
  codec::Decoder decoder(*for_float, *for_double, directory, fetch_from(stream));
  decoder.read({box.offsets, Extents(shape.size(), 1), box.extents}, out);
  for_double->fence();
}

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template std::vector<std::byte> encode_source(const Devices&, Source<T>&, const Target&,     \
                                                const Options&, bool);                         \
  template void decode_tensor(const Devices&, const std::byte*, std::size_t, const Tensor<T>&, \
                              const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace detail

StreamInfo inspect(const std::byte* stream, std::size_t size) {
  const auto directory =
      detail::codec::read_directory(detail::fetch_from(stream), static_cast<Index>(size));
  StreamInfo info{directory.blocking.shape, directory.float32, directory.missing, {}};
  info.report.method = directory.method;
  directory.error.publish(info.report);
  return info;
}

}  // namespace pintuck
