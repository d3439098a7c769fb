#include "pintuck/archive/coded_pipeline.hpp"

#include "pintuck/archive/annex.hpp"
#include "pintuck/archive/coded_contents.hpp"
#include "pintuck/archive/prepared.hpp"
#include "pintuck/codec/budget.hpp"
#include "pintuck/codec/plan.hpp"
#include "pintuck/codec/series.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/source/shared_file.hpp"

namespace pintuck::detail {
namespace {

/// Scaling changes what a relative error means. It has no part in any other target, and rounds.
bool scaling_applies(const Request& request, const DatasetInfo& info) {
  const Target& target = request.target;
  const double epsilon =
      std::max(codec::precision_of(info.type).epsilon, std::numeric_limits<double>::epsilon());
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

codec::StreamRequest request_for(const Prepared& data, const Request& request) {
  const DatasetInfo& info = data.dataset.info();
  const Provenance& from = data.provenance;
  codec::StreamRequest stream{
      info.shape, info.layout, info.type, {request.target, request.options}};
  stream.chunk = info.chunk;
  if (!info.type.is_whole()) stream.input_bytes = from.input_bytes;
  stream.earlier = data.earlier_error();
  stream.scaling = from.scaling;
  stream.rounding = from.rounding(info.shape);
  stream.annex = annex_for(from, info.shape);
  stream.for_each_piece = [&from](const Attachment::Visitor& visit) {
    for (const Attachment& attachment : from.attachments) attachment.for_each_piece(visit);
  };
  return stream;
}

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

/// Collective. Every rank writes its own blocks, into a stream that starts at `origin`.
codec::Encoded write_stream(const Resources& resources, Prepared& data,
                            codec::StreamRequest request, SharedFile& file, Index origin) {
  request.after_a_round = [&] { file.hand_over(); };
  const bool as_float = request.type.in_floats;
  const codec::Write write = [&](Index offset, const codec::Bytes& bytes) {
    file.write(origin + offset, bytes.data(), static_cast<Index>(bytes.size()));
  };
  const auto code = [&](const auto& reader) {
    return codec::write_stream(resources.schedule(), reader, resources.peers(), request, write);
  };
  codec::Encoded encoded;
  resources.peers().together([&] {
    encoded = as_float && !request.scaling ? code(reader_of<float>(resources, data))
                                           : code(reader_of<double>(resources, data));
  });
  if (const Extremes::Outliers& fills = encoded.survey.fills; !fills.values.empty())
    resources.warn(
        far_from_the_rest(fills, as_float) +
        "; such entries stay exact and do not count toward the target. To have them missing, give" +
        as_missing(fills, as_float));
  data.warn_once(encoded.survey.counted);
  if (!request.scaling && !request.coding.target.rel_error) {
    data.warn_of_small_slices(encoded.directory.error);
    warn_of_moved_plateaus(resources, encoded, as_float);
  }
  return encoded;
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
      (!request.options.keep.empty() || request.options.keep_sum || info.type.is_kept))
    reject(
        "scaling changes the values, so it cannot go with kept values, a kept sum, or integer or "
        "complex output");
  // Scaling takes a pass of its own, before the stream's request is complete.
  codec::StreamRequest plain{info.shape, info.layout, info.type, {request.target, request.options}};
  plain.input_bytes = std::max(info.stored_bytes, 8 * product(info.shape));
  codec::job_for(plain);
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
  SharedFile shared(file, resources.peers());
  const int passes = write_stream(resources, data, request_for(data, request), shared, 0).passes;
  shared.finish();
  seconds.read = data.dataset.seconds();
  seconds.decompose = std::max(0.0, clock.seconds() - seconds.read);
  output.commit();
  const auto contents = std::make_shared<CodedContents>(output.path());
  contents->set_passes(data.passes() + passes);
  seconds.write = std::max(0.0, clock.seconds() - seconds.read - seconds.decompose);
  return contents;
}

void append_to_series(const Resources& resources, OpenInput input, const std::string& path,
                      const Coding& given, std::optional<double> time, std::optional<Index> after) {
  codec::SeriesWriter series(path, given, {std::shared_ptr<void>(), &resources.peers()}, after,
                             resources.precedents());
  std::optional<Provenance> of_the_first;
  if (series.next_step() > 0) of_the_first = provenance_in(series.directory(0), {});
  if (const std::optional<ValueType>& held = series.type(); held && held->is_whole())
    input.dataset = with_its_type_kept(input.dataset, held->in_halves);
  const Provenance* first = of_the_first ? &*of_the_first : nullptr;
  const DatasetInfo& info = input.dataset->info();
  const Request request{series.coding().target, series.coding().options};
  Prepared data(resources, input, request, OpenTensor::tile_by_tile);
  leave_out_what_repeats(first, data.provenance, info);
  codec::StreamRequest step = request_for(data, request);
  step.time = time ? time : time_in(resources, info, first);
  series.append(step, [&](const codec::StreamRequest& stream, SharedFile& file, Index origin) {
    return write_stream(resources, data, stream, file, origin).end;
  });
  series.flush();
}

}  // namespace pintuck::detail
