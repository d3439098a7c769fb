#include "pintuck/archive/coded_pipeline.hpp"

#include <filesystem>

#include "pintuck/archive/annex.hpp"
#include "pintuck/archive/coded_contents.hpp"
#include "pintuck/archive/prepared.hpp"
#include "pintuck/archive/series_contents.hpp"
#include "pintuck/codec/value_type.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"

namespace pintuck::detail {
namespace {

codec::Precision precision_of(const DatasetInfo& info) {
  if (info.type.kind != 'f') return {0, info.packing_offset, info.packing_scale};
  constexpr double half_epsilon = 0x1p-10;
  return {info.type.bytes == 2   ? half_epsilon
          : info.type.bytes == 4 ? std::numeric_limits<float>::epsilon()
                                 : std::numeric_limits<double>::epsilon()};
}

/// Scaling changes what a relative error means. It has no part in any other target, and rounds.
bool scaling_applies(const Request& request, const DatasetInfo& info) {
  const Target& target = request.target;
  const double epsilon =
      std::max(precision_of(info).epsilon, std::numeric_limits<double>::epsilon());
  return target.tolerance ? *target.tolerance >= epsilon : !target.bounds_the_error();
}

template <class V>
codec::BlockReader<V> reader_of(const Resources& resources, Prepared& data) {
  const std::optional<Scaling>& scaling = data.provenance.scaling;
  const auto own =
      std::get<Tensor<V>>(data.dataset.in_memory(resources.device().traits().host_memory));
  if (!own.absent() && !scaling) return codec::BlockReader<V>::of_tensor(own);
  // An archive that is the input is decoded by all threads.
  return {[&](codec::Workspace<V>& work, const Box& box) {
            Tensor<V> block =
                work.device().allocate("pintuck::block", box.extents, data.dataset.info().layout);
            Staged<V> staged(work.device(), block, Staged<V>::overwritten);
            data.dataset.read_block(box, staged.data());
            staged.write_back();
            if constexpr (std::is_same_v<V, double>) {
              if (scaling) scaling->apply(work.device(), box, block);
            }
            return block;
          },
          !data.comes_from_an_archive() && own.absent()};
}

codec::Job job_for(const Resources& resources, const Prepared& data, const Request& request) {
  const DatasetInfo& info = data.dataset.info();
  const Provenance& from = data.provenance;
  codec::Job job{
      {},
      data.target,
      request.options,
      from.scaling ? codec::Precision{std::numeric_limits<double>::epsilon()} : precision_of(info),
      info.chunk};
  job.input_bytes = from.input_bytes;
  job.finds_fills = !from.scaling;
  codec::adapt_to_type(job, from.value_type, info.shape, from.float32_values ? 4 : 8);
  job.blocking = codec::choose_blocking(info.shape, info.layout, info.chunk, job.target,
                                        job.options, resources.schedule().given_memory());
  if (from.scaling && job.target.tolerance)
    job.target.tolerance =
        ErrorFigure::tolerance_before(from.rounding(info.shape), *job.target.tolerance);
  return job;
}

/// An end of the range that many entries hold often means something, such as no rain or no ice.
void warn_of_moved_plateaus(const Resources& resources, const codec::Encoded& encoded,
                            bool as_float) {
  const codec::BlockSurvey& all = encoded.survey.all;
  for (const auto& [value, times, moved] :
       {std::tuple{all.low.value, all.low.times, encoded.moved_low},
        {-all.high.value, all.high.times, encoded.moved_high}}) {
    if (!codec::is_a_plateau(times, all.rest.valid) ||
        !codec::is_a_plateau(moved, all.rest.valid) || all.rest.low == all.rest.high)
      continue;
    const std::string shown = shortest_text(value + 0.0, as_float);
    resources.warn(text(100 * times / all.rest.valid, " % of the entries are ", shown,
                        ", and about ", 100 * moved / times,
                        " % of those come back as something else; --keep ", shown, " keeps them"));
  }
}

struct WrittenStream {
  Index size;
  int passes;
};

/// Collective. Every rank writes its own blocks, into a stream that starts at `origin`.
WrittenStream write_stream(const Resources& resources, Prepared& data, const Request& request,
                           File& file, Index origin, std::optional<double> time = {}) {
  const DatasetInfo& info = data.dataset.info();
  const Provenance& from = data.provenance;
  Peers& peers = resources.peers();
  const codec::Write write = [&](Index offset, const codec::Bytes& bytes) {
    file.write(origin + offset, bytes.data(), static_cast<Index>(bytes.size()));
  };
  codec::Job job = job_for(resources, data, request);
  const codec::Bytes annex = annex_for(from, info.shape);
  if (job.target.ratio) job.added_bytes = bytes_beside_the_values(from, annex);
  codec::Encoded encoded =
      from.float32_values && !from.scaling
          ? codec::encode_blocks(resources.schedule(), reader_of<float>(resources, data), peers,
                                 job, write)
          : codec::encode_blocks(resources.schedule(), reader_of<double>(resources, data), peers,
                                 job, write);
  codec::Directory& directory = encoded.directory;
  if (from.scaling) {
    directory.error = directory.error.in_scaled_units().after(from.rounding(info.shape));
    if (!directory.error.within(data.target.tolerance.value_or(HUGE_VAL))) {
      throw ToleranceNotMet(
          text("the tolerance ", *request.target.tolerance,
               " cannot be met, because undoing the scaling rounds by more; leave the scaling out"),
          directory.error.reported());
    }
  }
  if (const Extremes::Outliers& fills = encoded.survey.fills; !fills.values.empty())
    resources.warn(
        far_from_the_rest(fills, from.float32_values) +
        "; such entries stay exact and do not count toward the target. To have them missing, give" +
        as_missing(fills, from.float32_values));
  data.warn_once(encoded.survey.counted);
  if (!from.scaling && !job.target.rel_error) {
    data.warn_of_small_slices(directory.error);
    warn_of_moved_plateaus(resources, encoded, from.float32_values);
  }

  directory.error = data.total_error(directory.error);
  directory.target = request.target;
  directory.float32 = from.float32_values;
  directory.value_type = from.value_type;
  directory.scaling = from.scaling;
  directory.range = from.range;
  directory.annex = annex;
  directory.time = time;
  const auto append = [&](const codec::Bytes& bytes) {
    write(std::exchange(encoded.end, encoded.end + count(bytes)), bytes);
  };
  peers.together([&] {
    if (!resources.is_root()) return file.sync();
    for (const Attachment& attachment : from.attachments) {
      attachment.for_each_piece([&](const std::string& piece) {
        codec::Writer out;
        out.append(piece.data(), count(piece));
        directory.pieces.push_back({0, 0, 0, out.size(), codec::checksum(out.bytes)});
        append(out.bytes);
      });
    }
    append(codec::stream_end(directory));
  });
  return {encoded.end, data.passes() + encoded.passes};
}

/// Only the first step keeps attachments, and a later one its metadata only if that differs.
void leave_out_what_repeats(const Provenance* first, Provenance& from, const DatasetInfo& info) {
  from.metadata = comparable_metadata(info);
  if (first == nullptr) return;
  from.attachments.clear();
  if (from.metadata == first->metadata) from.metadata.clear();
}

std::optional<double> time_in(const Resources& resources, const DatasetInfo& info,
                              const Provenance* first) {
  const std::optional<StepTime> own = time_of_a_step(info.metadata);
  const std::optional<StepTime> of_the_first =
      first != nullptr ? time_of_a_step(first->metadata) : own;
  if (own && of_the_first && own->meaning == of_the_first->meaning) return own->value;
  if (own)
    resources.warn(
        "this step's time has other units than the first one's, and is left out; --time gives one");
  return std::nullopt;
}

}  // namespace

void check_coded_request(const DatasetInfo& info, const Request& request) {
  if (request.tree) reject("a .ptk archive has no htucker format; give the output another name");
  if (!request.tuckermpi_prefix.empty())
    reject(
        "TuckerMPI's result files cannot be made from a .ptk archive; give the output another "
        "name");
  if (!request.scaling.empty() &&
      (!request.options.keep.empty() || request.options.keep_sum || !info.value_type.empty()))
    reject(
        "scaling changes the values, so it cannot go with kept values, a kept sum, or integer or "
        "complex output");
  codec::check_coded_request(info.shape, request.target, request.options,
                             codec::is_integer_type(info.value_type));
}

std::shared_ptr<const Contents> compress_to_stream(const Resources& resources,
                                                   const OpenInput& input, Request request,
                                                   ReservedOutput& output, Seconds& seconds) {
  const Stopwatch clock{};
  if (!request.scaling.empty() && !scaling_applies(request, input.dataset->info())) {
    resources.warn("this target counts in the data's own units, so the scaling is left out");
    request.scaling.clear();
  }
  Prepared data(resources, input, request, OpenTensor::tile_by_tile);
  File file(output.temporary(), File::sharing, output.path());
  const int passes = write_stream(resources, data, request, file, 0).passes;
  seconds.read = data.dataset.seconds();
  seconds.decompose = std::max(0.0, clock.seconds() - seconds.read);
  output.commit();
  const auto contents = std::make_shared<CodedContents>(output.path());
  contents->set_passes(passes);
  seconds.write = std::max(0.0, clock.seconds() - seconds.read - seconds.decompose);
  return contents;
}

void append_to_series(const Resources& resources, const OpenInput& input, const std::string& path,
                      std::optional<Target> target, Options options, std::optional<double> time) {
  const DatasetInfo& info = input.dataset->info();
  Peers& peers = resources.peers();
  if (!target && !std::filesystem::exists(path)) reject("a new series needs a target");
  if (target) check_coded_request(info, {*target, options});
  if (target && !target->bounds_the_error())
    reject("a series needs an error as its target, not ranks");
  if (!std::isfinite(time.value_or(0)))
    reject("the time of a step must be finite, got ", time.value_or(0));
  std::optional<codec::SeriesFile> series;
  peers.together([&] {
    if (resources.is_root()) series.emplace(path, File::updating);
  });
  if (!series) series.emplace(path, File::sharing);
  std::optional<Provenance> of_the_first;
  if (const auto first = series->first()) {
    const codec::Directory& old = first->second;
    of_the_first = provenance_in(old, {});
    if (old.value_type != info.value_type)
      reject("the steps of '", path, "' keep the type '", old.value_type, "', and this one has '",
             info.value_type, "'");
    if (!target) {
      target = old.target;
      if (options.effort == Effort::standard) options.effort = old.options.effort;
      if (options.keep.empty()) options.keep = old.options.keep;
      options.keep_sum = options.keep_sum || old.options.keep_sum;
    }
  }
  if (!target) reject("a series without steps needs a target");
  series->check_step(info.shape, info.fits_float, *target);
  const Request request{*target, options};
  check_coded_request(info, request);
  Prepared data(resources, input, request, OpenTensor::tile_by_tile);
  const Provenance* first = of_the_first ? &*of_the_first : nullptr;
  leave_out_what_repeats(first, data.provenance, info);

  const Index start = series->bytes();
  const Index head = codec::head_size(count(info.shape));
  const Index size = write_stream(resources, data, request, series->file(), start + head,
                                  time ? time : time_in(resources, info, first))
                         .size;
  if (!resources.is_root()) return;
  series->file().write(
      start,
      codec::head_of({series->steps(), info.shape, Extents(info.shape.size(), 0), size}).data(),
      head);
  series->add_step(start + head + size);
  series->flush();
}

}  // namespace pintuck::detail
