#include "pintuck/codec/codec.hpp"

#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/plan.hpp"

namespace pintuck {
namespace detail {
namespace {

codec::Fetch fetch_from(const std::byte* stream) {
  return [stream](Index offset, Index size) {
    return codec::Bytes(stream + offset, stream + offset + size);
  };
}

template <class T>
codec::StreamRequest request_for(const Source<T>& source, const Coding& coding,
                                 const ValueType& type) {
  return {source.shape(), source.layout(), type.in_reals(std::is_same_v<T, float>), coding};
}

}  // namespace

CodingPlan::CodingPlan(const Devices& devices)
    : schedule_(std::make_shared<codec::Schedule>(devices)) {}

template <class T>
std::size_t CodingPlan::max_bytes(const Source<T>& source, const Coding& coding,
                                  const ValueType& type) {
  return codec::most_bytes(codec::job_for(request_for(source, coding, type)).blocking, sizeof(T));
}

template <class T>
std::size_t CodingPlan::encode(Source<T>& source, const Coding& coding, const ValueType& type,
                               const Put& put) {
  codec::StreamRequest request = request_for(source, coding, type);
  if (coding.options.reuse.value_or(false)) request.precedents = choices_.precedents_.get();
  return codec::write_stream(
      *schedule_, source, request,
      [&](Index offset, const codec::Bytes& bytes) { put(offset, bytes.data(), bytes.size()); });
}

template <class T>
std::vector<std::byte> CodingPlan::encode(Source<T>& source, const Coding& coding,
                                          const ValueType& type) {
  std::vector<std::byte> stream;
  encode(source, coding, type,
         [&](std::size_t /*offset*/, const std::byte* bytes, std::size_t size) {
           // One process writes in order. The room for the directory spares a copy.
           if (stream.capacity() < stream.size() + size)
             stream.reserve(2 * stream.size() + size + 256);
           stream.insert(stream.end(), bytes, bytes + size);
         });
  return stream;
}

template <class T>
void CodingPlan::decode(const std::byte* stream, std::size_t size, const Tensor<T>& out,
                        const Extents& offsets) {
  const codec::Directory directory =
      codec::read_directory(fetch_from(stream), static_cast<Index>(size));
  const Extents& shape = directory.blocking.shape;
  if (offsets.empty()) check_same_shape(shape, out.extents);
  const Box box = offsets.empty() ? Box::whole(shape) : Box{offsets, out.extents};
  check_inside(box, shape);
  codec::check_output_type<T>(directory.type.in_floats, "stream");
  codec::StreamDecoder(*schedule_, directory, fetch_from(stream))
      .read({box.offsets, Extents(shape.size(), 1), box.extents}, out);
  schedule_->outer_device().fence();
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template std::size_t CodingPlan::max_bytes(const Source<T>&, const Coding&, const ValueType&);   \
  template std::size_t CodingPlan::encode(Source<T>&, const Coding&, const ValueType&,             \
                                          const Put&);                                             \
  template std::vector<std::byte> CodingPlan::encode(Source<T>&, const Coding&, const ValueType&); \
  template void CodingPlan::decode(const std::byte*, std::size_t, const Tensor<T>&, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace detail

KeptChoices::KeptChoices() : precedents_(std::make_shared<detail::codec::Precedents>()) {}

StreamInfo inspect(const std::byte* stream, std::size_t size) {
  const auto directory =
      detail::codec::read_directory(detail::fetch_from(stream), static_cast<Index>(size));
  StreamInfo info{directory.blocking.shape,
                  directory.type.in_floats,
                  directory.missing,
                  {},
                  directory.type.label()};
  info.report.method = directory.method;
  directory.error.publish(info.report);
  return info;
}

}  // namespace pintuck
