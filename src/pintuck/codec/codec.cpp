#include "pintuck/codec/codec.hpp"

#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/codec/value_type.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck {
namespace detail {
namespace {

codec::Fetch fetch_from(const std::byte* stream) {
  return [stream](Index offset, Index size) {
    return codec::Bytes(stream + offset, stream + offset + size);
  };
}

template <class T>
codec::BlockReader<T> reader_of(Source<T>& source) {
  if (const auto* in_memory = dynamic_cast<MemorySource<T>*>(&source))
    return codec::BlockReader<T>::of_tensor(in_memory->tensor());
  // Such a source launches kernels of its own.
  return {[&source](codec::Workspace<T>& /*work*/, const Box& box) { return source.fetch(box, 0); },
          false};
}

codec::Job job_for(const Extents& shape, const Modes& layout, Index width, const Target& target,
                   const Options& options, const CodingPlan::Labels& labels) {
  const DefaultFloatEnvironment environment;
  codec::Job job{{},
                 target,
                 options,
                 {width == 4 ? std::numeric_limits<float>::epsilon()
                             : std::numeric_limits<double>::epsilon()}};
  codec::check_coded_request(shape, target, options, codec::is_integer_type(labels.value_type));
  codec::adapt_to_type(job, labels.value_type, shape, width);
  job.blocking =
      codec::choose_blocking(shape, layout, {}, target, job.options, codec::Schedule::unlimited);
  job.added_bytes =
      (labels.time ? 12 : 0) + (labels.value_type.empty() ? 0 : count(labels.value_type) + 2);
  return job;
}

}  // namespace

CodingPlan::CodingPlan(const Devices& devices)
    : schedule_(std::make_shared<codec::Schedule>(devices)) {}

std::size_t CodingPlan::max_bytes(const Extents& shape, const Modes& layout,
                                  std::size_t bytes_of_a_value, const Target& target,
                                  const Options& options, const Labels& labels) {
  const auto width = static_cast<Index>(bytes_of_a_value);
  return codec::most_bytes(job_for(shape, layout, width, target, options, labels).blocking, width);
}

template <class T>
std::size_t CodingPlan::encode(Source<T>& source, const Target& target, const Options& options,
                               const Labels& labels, const Put& put) {
  const DefaultFloatEnvironment environment;
  const codec::Job job =
      job_for(source.shape(), source.layout(), sizeof(T), target, options, labels);
  codec::Encoded encoded = codec::encode_blocks(
      *schedule_, reader_of(source), source.peers(), job,
      [&](Index offset, const codec::Bytes& bytes) { put(offset, bytes.data(), bytes.size()); });
  encoded.directory.target = target;
  encoded.directory.time = labels.time;
  encoded.directory.value_type = labels.value_type;
  const codec::Bytes end = codec::stream_end(encoded.directory);
  put(encoded.end, end.data(), end.size());
  return encoded.end + end.size();
}

template <class T>
std::vector<std::byte> CodingPlan::encode(Source<T>& source, const Target& target,
                                          const Options& options, const Labels& labels) {
  std::vector<std::byte> stream;
  encode(source, target, options, labels,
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
  codec::check_output_type<T>(directory.float32, "stream");
  codec::StreamDecoder(*schedule_, directory, fetch_from(stream))
      .read({box.offsets, Extents(shape.size(), 1), box.extents}, out);
  schedule_->outer_device().fence();
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template std::size_t CodingPlan::encode(Source<T>&, const Target&, const Options&,            \
                                          const Labels&, const Put&);                           \
  template std::vector<std::byte> CodingPlan::encode(Source<T>&, const Target&, const Options&, \
                                                     const Labels&);                            \
  template void CodingPlan::decode(const std::byte*, std::size_t, const Tensor<T>&, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace detail

StreamInfo inspect(const std::byte* stream, std::size_t size) {
  const auto directory =
      detail::codec::read_directory(detail::fetch_from(stream), static_cast<Index>(size));
  StreamInfo info{
      directory.blocking.shape, directory.float32, directory.missing, {}, directory.value_type};
  info.report.method = directory.method;
  directory.error.publish(info.report);
  return info;
}

}  // namespace pintuck
