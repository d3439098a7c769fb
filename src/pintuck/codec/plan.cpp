#include "pintuck/codec/plan.hpp"

#include "pintuck/codec/tuning.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail::codec {
namespace {

void check_type(const StreamRequest& request) {
  const ValueType& type = request.type;
  const auto& [target, options] = request.coding;
  if (type.is_kept && !target.bounds_the_error())
    reject("values of type ", type.name(), " need an error as their target, not ranks");
  if (type.in_pairs() && (request.shape.size() < 2 || request.shape.back() != 2))
    reject("values of type ", type.name(), " need a last mode of length 2, got the shape ",
           shape_text(request.shape));
  if (type.is_complex() && options.keep_sum) reject("the sum of complex values cannot be kept");
  if (request.scaling && (!options.keep.empty() || options.keep_sum || type.is_kept))
    reject("scaled values cannot go with kept values, a kept sum, or integer or complex output");
}

/// No stream of this job is smaller than that of a constant.
void check_ratio(const Job& job) {
  Directory least = job.labels;
  least.runs = {{0, job.blocking.blocks(), 0, 1, 0}};
  constexpr Index for_a_constant = 3;
  const Index size =
      count(stream_start()) + for_a_constant + count(stream_end(least)) + job.added_bytes;
  if (static_cast<double>(size) > job.budget_in_bytes())
    refuse_the_ratio(job, "no data of this shape takes less than ", size);
}

/// A block is held at least twice: as values, and as integers.
void check_memory(const Job& job, Index bytes_of_a_real, Index memory) {
  constexpr double megabyte = 1 << 20;
  const Index needed = 2 * product(job.blocking.tile) * bytes_of_a_real;
  if (needed > memory)
    fail("the memory limit is too small: blocks of ", shape_text(job.blocking.tile),
         " need more than ", static_cast<double>(needed) / megabyte, " MB, and ",
         static_cast<double>(memory) / megabyte, " MB are left for them");
}

}  // namespace

Target target_for_reals(const ValueType& type, Target target) {
  if (type.in_halves) return MaxError(0);
  if (!type.is_complex()) return target;
  // The modulus is up to the root of 2 times either part. A relative bound on both parts holds for
  // it too.
  constexpr double for_a_part = 0.70710678;
  for (std::optional<double>* bound : {&target.max_error, &target.rmse}) {
    if (*bound) **bound *= for_a_part;
  }
  if (target.max_error && target.rel_error) *target.rel_error *= for_a_part;
  if (target.psnr) *target.psnr -= 20 * std::log10(for_a_part);
  return target;
}

Job job_for(const StreamRequest& request, Index memory) {
  const DefaultFloatEnvironment environment;
  const ValueType& type = request.type;
  const Extents& shape = request.shape;
  check_coded_request(shape, request.coding.target, request.coding.options, type.is_whole());
  check_type(request);
  Job job{{},
          target_for_reals(type, request.coding.target),
          request.coding.options,
          request.scaling ? ValueType() : type,
          request.chunk,
          !request.scaling && !type.in_halves};
  if (request.earlier) job.target = request.earlier->left_of(job.target);
  if (request.scaling && job.target.tolerance)
    job.target.tolerance = ErrorFigure::tolerance_before(request.rounding, *job.target.tolerance);
  if (Extents& block = job.options.block; type.in_pairs()) {
    if (block.size() == 1) block.resize(shape.size() - 1, block[0]);
    if (block.size() + 1 == shape.size()) block.push_back(2);
  }
  job.blocking =
      choose_blocking(shape, request.layout, request.chunk, job.target, job.options, memory);
  check_memory(job, job.type.in_floats ? 4 : 8, memory);

  job.labels = {job.blocking, type, request.coding.target, job.options.method};
  job.labels.ranks.assign(shape.size(), 1);
  job.labels.scaling = request.scaling;
  job.labels.annex = request.annex;
  job.labels.options = job.options;
  job.labels.time = request.time;
  job.after_a_round = request.after_a_round;
  // A ratio's trials must not hang on each other, and ranks leave no choice.
  if (job.target.bounds_the_error() && !job.target.ratio &&
      !of(job.options.effort).tries_every_form)
    job.precedents = request.precedents;
  if (!job.target.ratio) return job;
  constexpr Index for_a_piece = 10;
  constexpr Index for_a_longer_error = 16;
  job.input_bytes = request.input_bytes > 0 ? request.input_bytes : product(shape) * type.width();
  job.added_bytes =
      request.bytes_around + (request.earlier || request.scaling ? for_a_longer_error : 0);
  if (request.for_each_piece)
    request.for_each_piece(
        [&](const std::string& piece) { job.added_bytes += count(piece) + for_a_piece; });
  check_ratio(job);
  if (of(job.options.effort).takes_the_first_form &&
      8 * job.budget_in_bytes() <
          tuning::fewest_bits_for_the_predictor * static_cast<double>(product(shape)))
    job.options.effort = Effort::standard;
  return job;
}

template <class V>
Encoded write_stream(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                     const StreamRequest& request, const Write& write) {
  const DefaultFloatEnvironment environment;
  const Job job = job_for(request, schedule.given_memory());
  Encoded encoded = encode_blocks(schedule, reader, peers, job, write);
  Directory& directory = encoded.directory;
  if (request.scaling) directory.error = directory.error.in_scaled_units().after(request.rounding);
  if (request.earlier) directory.error = request.earlier->then(directory.error);
  if (const auto& tolerance = request.coding.target.tolerance;
      request.scaling && tolerance && !directory.error.within(*tolerance)) {
    throw ToleranceNotMet(
        text("the tolerance ", *tolerance,
             " cannot be met, because undoing the scaling rounds by more; leave the scaling out"),
        directory.error.reported());
  }
  if (peers.rank() > 0) return encoded;
  const auto append = [&](const Bytes& bytes) {
    write(std::exchange(encoded.end, encoded.end + count(bytes)), bytes);
  };
  if (request.for_each_piece) {
    request.for_each_piece([&](const std::string& piece) {
      Writer out;
      out.append(piece.data(), count(piece));
      directory.pieces.push_back({0, 0, 0, out.size(), checksum(out.bytes)});
      append(out.bytes);
    });
  }
  append(stream_end(directory));
  // Halves lose nothing, whatever the target.
  if (const auto& ratio = request.coding.target.ratio;
      ratio && request.type.in_halves &&
      static_cast<double>(encoded.end + request.bytes_around) * *ratio >
          static_cast<double>(product(request.shape) * request.type.width()))
    reject("the ratio ", *ratio,
           " cannot be met: integers beyond 2^53 are stored without loss, in ", encoded.end,
           " bytes");
  return encoded;
}

template <class V>
Index write_stream(Schedule& schedule, Source<V>& source, const StreamRequest& request,
                   const Write& write) {
  const auto* in_memory = dynamic_cast<MemorySource<V>*>(&source);
  // Any other source launches kernels of its own.
  const BlockReader<V> by_fetching{
      [&](Workspace<V>& /*work*/, const Box& box) { return source.fetch(box, 0); }, false};
  return write_stream(
             schedule,
             in_memory != nullptr ? BlockReader<V>::of_tensor(in_memory->tensor()) : by_fetching,
             source.peers(), request, write)
      .end;
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template Encoded write_stream(Schedule&, const BlockReader<T>&, Peers&, const StreamRequest&, \
                                const Write&);                                                  \
  template Index write_stream(Schedule&, Source<T>&, const StreamRequest&, const Write&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
