#include "pintuck/archive/coded_pipeline.hpp"

#include "pintuck/archive/coded_contents.hpp"
#include "pintuck/archive/prepared.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/formats/file_source.hpp"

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

/// Each rank can read any block.
codec::Encoded encode_data(const Resources& resources, Prepared& data, const codec::Job& job) {
  codec::Workspaces spaces(resources.float_device(), resources.device());
  const Box whole = Box::whole(job.blocking.shape);
  const Index entries = product(job.blocking.tile);
  const Provenance& from = data.provenance;
  if (from.float32_values && !from.scaling) {
    FileSource<float> file(resources.float_device(), data.dataset, whole, entries);
    file.keep_tile();
    return codec::encode_blocks<float>(spaces, file, resources.peers(), job);
  }
  FileSource<double> file(resources.device(), data.dataset, whole, entries);
  file.keep_tile();
  const auto in_scaled_units = from.scaling ? scaled(file, *from.scaling) : nullptr;
  return codec::encode_blocks<double>(spaces, from.scaling ? *in_scaled_units : file,
                                      resources.peers(), job);
}

}  // namespace

void check_coded_request(const Extents& shape, const Request& request) {
  if (request.tree) reject("a .ptk archive has no htucker format; give the output another name");
  if (!request.tuckermpi_prefix.empty())
    reject(
        "TuckerMPI's result files cannot be made from a .ptk archive; give the output another "
        "name");
  codec::check_coded_request(shape, request.target, request.options);
}

std::shared_ptr<const Contents> compress_to_stream(const Resources& resources,
                                                   const OpenInput& input, Request request,
                                                   ReservedOutput& output, Seconds& seconds) {
  const Stopwatch clock;
  const DatasetInfo& info = input.dataset->info();
  if (!request.scaling.empty() && !scaling_applies(request, info)) {
    resources.warn("this target counts in the data's own units, so the scaling is left out");
    request.scaling.clear();
  }
  Prepared data(resources, input, request, OpenTensor::tile_by_tile);
  const Provenance& from = data.provenance;
  const OutputRounding rounding = from.rounding(info.shape);
  std::optional<File> file;
  if (output.file() != nullptr)
    file.emplace(output.file()->temporary(), File::writing, output.path());
  codec::Job job{
      codec::choose_blocking(info.shape, info.layout, info.chunk, resources.device().memory_limit(),
                             resources.peers().size()),
      data.target, request.options,
      from.scaling ? codec::Precision{std::numeric_limits<double>::epsilon()} : precision_of(info),
      [&](const codec::Bytes& bytes) {
        file->append(bytes.data(), static_cast<Index>(bytes.size()));
      }};
  if (from.scaling && job.target.tolerance)
    job.target.tolerance = ErrorFigure::tolerance_before(rounding, *job.target.tolerance);
  auto [directory, valid] = encode_data(resources, data, job);
  warn_if_loose(resources, data.target, valid);

  if (from.scaling) {
    directory.error = directory.error.in_scaled_units().after(rounding);
    if (!directory.error.within(data.target.tolerance.value_or(HUGE_VAL))) {
      throw ToleranceNotMet(
          text("the tolerance ", *request.target.tolerance,
               " cannot be met, because undoing the scaling rounds by more; leave the scaling out"),
          directory.error.reported());
    }
  }
  directory.error = data.total_error(directory.error);
  directory.target = request.target;
  directory.float32 = from.float32_values;
  directory.scaling = from.scaling;
  directory.range = from.range;
  directory.annex = CodedContents::annex_for(from, info.shape);
  seconds.read = data.dataset.seconds();
  seconds.decompose = clock.seconds() - seconds.read;
  if (file) job.write(codec::stream_end(directory));
  output.commit();
  const auto contents = std::make_shared<CodedContents>(output.path());
  contents->set_passes(data.passes() + (job.blocking.blocks() > 1 ? 2 : 1));
  seconds.write = clock.seconds() - seconds.read - seconds.decompose;
  return contents;
}

}  // namespace pintuck::detail
