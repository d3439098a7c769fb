#include <algorithm>

#include "cli/input.hpp"
#include "cli/request.hpp"
#include "cli/summary.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/io/file_source.hpp"
#include "pintuck/io/fill_holes.hpp"
#include "pintuck/io/rounding.hpp"
#include "pintuck/source/certify.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::cli {
namespace {

/// A data set as a source: in memory if it fits, else tile by tile; and each rank only its part.
class OpenTensor {
 public:
  OpenTensor(Context& context, detail::Dataset& dataset) {
    const detail::DatasetInfo& info = dataset.info();
    const Box part = detail::share_of_file(info, context.peers.rank(), context.peers.size());
    in_memory_ = context.can_hold(detail::share_of_file(info, 0, context.peers.size()).size());
    // Tiles on their way into memory are best kept in the cache, unless chunks are larger.
    const Index cached = std::max<Index>(1 << 18, detail::saturating_product(info.chunk));
    local_ = std::make_unique<detail::FileSource>(
        context.device(), dataset, part,
        in_memory_ ? std::min(cached, context.tile_entries()) : context.tile_entries());
    if (in_memory_)
      local_ = std::make_unique<detail::MemorySource<double>>(
          context.device(), local_->fetch(Box::whole(part.extents), 0));
    if (context.distribute) joined_ = context.distribute(*local_, info.shape, part.offsets);
  }

  Source& source() const { return joined_ ? *joined_ : *local_; }

  bool in_memory() const { return in_memory_; }

 private:
  bool in_memory_;
  std::unique_ptr<Source> local_;
  std::unique_ptr<Source> joined_;
};

class Compression {
 public:
  Compression(Context& context, Input& input, const Request& request)
      : context_(context), input_(input), request_(request) {
    const detail::DatasetInfo& info = input.info();
    detail::Provenance& from = archive_.provenance;
    from.float32_values = info.fits_float;
    from.raw_first_index_fastest =
        input.is_raw() && info.layout == detail::all_modes(detail::count(info.shape));
    from.tolerance = request.target.tolerance;
    from.range = info.range;
    from.variable = info.variable;
    from.metadata = info.metadata;
    if (request.scaling.empty()) return;
    const auto slices =
        detail::survey(input, context.peers, request.scale_mode, context.tile_entries());
    from.scaling =
        detail::Scaling::fitted(request.scaling, request.scale_mode, slices, request.least_scale);
    from.amplification = from.scaling->amplification(slices);
    scaled_ = detail::scaled(input, *from.scaling);
  }

  Archive& run(Seconds& seconds) {
    const Stopwatch clock;
    const double surveying = input_.seconds();
    tensor_.emplace(context_, data());
    const double loading = clock.seconds();
    const double read_before = input_.seconds();
    const int surveys = scaled_ ? 1 : 0;
    decompose();
    detail::Approximation& about = archive_.model.about();
    about.report.passes =
        tensor_->source().passes() + surveys + (archive_.provenance.missing > 0 ? 1 : 0);
    const bool was_known = about.fit.resolved();
    detail::account_for_rounding(archive_, input_.info().type.bytes < 8);
    if (about.report.error_is_bound && was_known &&
        (tensor_->in_memory() || request_.options.measure_error))
      measure_output();
    detail::check_tolerance(about, request_.target, archive_.model.ranks(),
                            std::numeric_limits<double>::epsilon());
    input_.clear_progress();
    const double streaming = input_.seconds() - read_before;
    seconds.read = surveying + loading + streaming;
    seconds.decompose = clock.seconds() - loading - streaming;
    return archive_;
  }

  /// Every rank takes part, since the mask comes from the data; `output` is null except on the
  /// root.
  void write(const Output* output) {
    Source& source = tensor_->source();
    Device& device = context_.device();
    const detail::MaskReader mask = [&](const Box& box, const Extents& /*steps*/) {
      const detail::Tensor<double> panel = source.fetch(box, 0);
      std::vector<std::uint8_t> holes(context_.is_root() ? box.size() : 0);
      if (holes.empty()) return holes;
      detail::Staged<double> staged(
          device, device.clone("pintuck::panel", panel, detail::last_fastest(panel.order())),
          detail::Staged<double>::needed);
      std::transform(staged.data(), staged.data() + box.size(), holes.begin(),
                     [](double x) { return std::isnan(x); });
      return holes;
    };
    if (output != nullptr) {
      detail::write_archive(*output, device, archive_, mask, source.layout());
    } else if (archive_.provenance.missing > 0) {
      detail::for_each_tile(Box::whole(source.shape()),
                            detail::mask_tile(source.shape(), source.layout(), device.traits()),
                            source.layout(), [&](const Box& box) { mask(box, {}); });
    }
    input_.clear_progress();
  }

 private:
  detail::Dataset& data() { return scaled_ ? *scaled_ : input_; }

  /// Rounding the output, or keeping it in its valid range, has moved the error by an unknown
  /// amount.
  void measure_output() {
    Report& report = archive_.model.about().report;
    report.relative_error = detail::compare_with(input_, context_.device(), archive_, {},
                                                 context_.peers, context_.tile_entries() / 2)
                                .relative_error;
    report.error_is_bound = false;
    ++report.passes;
  }

  void decompose() {
    Source& source = tensor_->source();
    detail::Target aim = request_.target;
    aim.best_effort = true;
    if (aim.tolerance)
      aim.tolerance = detail::tolerance_before_rounding(*aim.tolerance, archive_.provenance);
    try {
      archive_.model = request_.decompose(source, aim, request_.options);
      return;
    } catch (const NonFiniteValue&) {
      // Thrown on all ranks at once. The survey tells missing entries from infinite ones.
    }
    const detail::Statistics valid =
        detail::survey(data(), context_.peers, -1, context_.tile_entries() / 2)[0];
    archive_.provenance.missing = source.size() - valid.valid;
    // Each round reads the data about twice, so large data gets few.
    const int rounds =
        static_cast<int>(std::clamp<Index>((Index{1} << 29) / source.size(), 6, 100));
    archive_.model = detail::decompose_with_holes(
        source, valid, aim, request_.options,
        [&](Source& filled, const detail::Target& target, const Options& options) {
          return request_.decompose(filled, target, options);
        },
        rounds);
  }

  Context& context_;
  Input& input_;
  const Request& request_;
  Archive archive_;
  detail::DatasetHandle scaled_;
  std::optional<OpenTensor> tensor_;
};

}  // namespace

void compress(Context& context, const Arguments& arguments) {
  // Wrong usage is reported before any fault of the input.
  if (arguments.parameter_file.empty()) {
    target_of(arguments);
    if (arguments.output.empty()) detail::reject("give the archive to write with -o");
  }
  Input input(context, arguments);
  const Request request(arguments, input.parameters(), input.info().shape);
  for (const std::string& key :
       input.parameters() ? input.parameters()->unsupported_keys : std::vector<std::string>{}) {
    context.warn("the parameter '" + key +
                 "' is not supported or not needed here, and has no effect");
  }
  std::optional<Output> output;
  std::optional<ResultFiles> result_files;
  if (context.is_root() && !arguments.output.empty())
    output.emplace(arguments.output, arguments.force, input.files());
  if (context.is_root() && !request.result_prefix.empty()) {
    result_files.emplace(request.result_prefix, detail::count(input.info().shape), arguments.force,
                         input.files());
  }
  // No rank starts reading if the root cannot write.
  context.peers.total(0);

  Seconds seconds;
  Compression compression(context, input, request);
  const Archive& archive = compression.run(seconds);
  const Stopwatch clock;
  if (!arguments.output.empty()) compression.write(output ? &*output : nullptr);
  if (result_files) result_files->write(context, archive);
  std::optional<Index> bytes;
  if (output) {
    output->commit();
    bytes = detail::File(arguments.output, detail::File::reading).size();
  }
  seconds.write = clock.seconds();
  if (archive.model.about().report.ranks_lowered) {
    context.warn("the ranks were lowered to " + detail::join(archive.model.ranks(), ",") +
                 ", the most that this shape allows");
  }
  if (bytes > input.info().stored_bytes) {
    context.warn(detail::text("the archive (", *bytes, " bytes) is larger than the input (",
                              input.info().stored_bytes,
                              " bytes); this data does not compress at this accuracy"));
  }
  print(context, {archive, bytes, seconds, true}, arguments.json);
}

}  // namespace pintuck::cli
