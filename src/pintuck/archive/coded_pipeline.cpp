#include "pintuck/archive/coded_pipeline.hpp"

#include "pintuck/archive/annex.hpp"
#include "pintuck/archive/coded_contents.hpp"
#include "pintuck/archive/prepared.hpp"
#include "pintuck/archive/series_contents.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/formats/file_source.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"

#include <array>
#include <filesystem>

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

using Write = std::function<void(const codec::Bytes&)>;

/// Gives the root's `write` the whole stream. Returns the number of passes.
int write_stream(const Resources& resources, Prepared& data, const Request& request,
                 const Write& write, bool from_wavelets = false) {
  const DatasetInfo& info = data.dataset.info();
  const Provenance& from = data.provenance;
  const OutputRounding rounding = from.rounding(info.shape);
  codec::Job job{
      codec::choose_blocking(info.shape, info.layout, info.chunk, resources.device().memory_limit(),
                             resources.peers().size()),
      data.target,
      request.options,
      from.scaling ? codec::Precision{std::numeric_limits<double>::epsilon()} : precision_of(info),
      write,
      info.chunk,
      from_wavelets};
  if (from.scaling && job.target.tolerance)
    job.target.tolerance = ErrorFigure::tolerance_before(rounding, *job.target.tolerance);
  codec::Encoded encoded = encode_data(resources, data, job);
  codec::Directory& directory = encoded.directory;
  data.warn_once(encoded.valid);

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
  directory.annex = annex_for(from, info.shape);
  if (resources.is_root()) {
    for (const Attachment& attachment : from.attachments) {
      attachment.for_each_piece([&](const std::string& piece) {
        codec::Writer out;
        out.append(piece.data(), count(piece));
        directory.pieces.push_back({0, 0, 0, out.size(), codec::checksum(out.bytes)});
        write(out.bytes);
      });
    }
    write(codec::stream_end(directory));
  }
  return data.passes() + (job.blocking.blocks() > 1 ? 2 : 1);
}

/// Only the first step keeps attachments, and a later one its metadata only if that differs.
void leave_out_what_repeats(const codec::SeriesFile& series, Provenance& from,
                            const DatasetInfo& info) {
  from.metadata = comparable_metadata(info);
  const auto first = series.first();
  if (!first) return;
  from.attachments.clear();
  if (from.metadata == provenance_in(first->second, {}).metadata) from.metadata.clear();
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
  if (!request.scaling.empty() && !scaling_applies(request, input.dataset->info())) {
    resources.warn("this target counts in the data's own units, so the scaling is left out");
    request.scaling.clear();
  }
  Prepared data(resources, input, request, OpenTensor::tile_by_tile);
  std::optional<File> file;
  if (output.file() != nullptr)
    file.emplace(output.file()->temporary(), File::writing, output.path());
  const int passes = write_stream(resources, data, request, [&](const codec::Bytes& bytes) {
    file->append(bytes.data(), static_cast<Index>(bytes.size()));
  });
  seconds.read = data.dataset.seconds();
  seconds.decompose = clock.seconds() - seconds.read;
  output.commit();
  const auto contents = std::make_shared<CodedContents>(output.path());
  contents->set_passes(passes);
  seconds.write = clock.seconds() - seconds.read - seconds.decompose;
  return contents;
}

void append_to_series(const Resources& resources, const OpenInput& input, const std::string& path,
                      std::optional<Target> target) {
  const DatasetInfo& info = input.dataset->info();
  Peers& peers = resources.peers();
  if (!target && !std::filesystem::exists(path)) reject("a new series needs a target");
  if (target) codec::check_coded_request(info.shape, *target, {});
  if (target && !target->bounds_the_error())
    reject("a series needs an error as its target, not ranks");
  std::optional<codec::SeriesFile> series;
  peers.together([&] {
    if (resources.is_root()) series.emplace(path, File::updating);
  });
  if (!target) {
    const auto first = codec::SeriesFile(path, File::reading).first();
    if (!first) reject("a series without steps needs a target");
    target = first->second.target;
  }
  if (series) series->check_step(info.shape, info.fits_float, *target);
  const Request request{*target};
  Prepared data(resources, input, request, OpenTensor::tile_by_tile);
  if (series) leave_out_what_repeats(*series, data.provenance, info);

  // Each start of the search for bases gets a try, and the second replaces the first if it is
  // smaller.
  std::array<Index, 2> sizes{};
  const auto code = [&](bool from_wavelets, const Write& write) {
    write_stream(
        resources, data, request,
        [&](const codec::Bytes& bytes) {
          sizes[from_wavelets ? 1 : 0] += static_cast<Index>(bytes.size());
          write(bytes);
        },
        from_wavelets);
  };
  codec::Writer second;
  if (series) {
    const Extents origin(info.shape.size(), 0);
    series->add_part(info.shape, origin, [&](const Write& write) { code(false, write); });
    // The second is held in memory, so it is given up once it outgrows its share.
    const Index most = std::min(sizes[0], resources.settings().memory / 16);
    code(true, [&](const codec::Bytes& bytes) {
      if (sizes[1] < most) second.append(bytes);
    });
    if (sizes[1] < most) {
      series->begin_step();
      series->add_part(info.shape, origin, [&](const Write& write) { write(second.bytes); });
    }
    series->end_step();
    series->flush();
  } else {
    code(false, {});
    code(true, {});
  }
}

}  // namespace pintuck::detail
