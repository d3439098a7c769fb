#include "pintuck/archive/model_pipeline.hpp"

#include <algorithm>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/guard.hpp"
#include "pintuck/archive/prepared.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/prepare/with_holes.hpp"
#include "pintuck/source/masks.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/arithmetic.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail {
namespace {

/// Whether float32 holds the numbers of a decomposition of this norm with all their digits.
bool suits_float32(double norm) { return norm > 1e-25 && norm < 1e35; }

struct Made {
  Model<double> model;
  bool in_float = false;
};

/// The error that matters is that of the decompressed file. This makes the archive's model with
/// make(target), for a target that leaves room for rounding, and then adds that rounding to its
/// figure. If `narrow` allows it, the numbers are stored as float32 where that hardly shows.
/// Returns whether the error was known before the rounding.
bool make_rounded(Device<double>& device, ModelArchive<double>& archive, const Extents& shape,
                  const Target& target, bool narrow, double earlier_error,
                  const std::function<Made(const Target&)>& make) {
  constexpr double unnoticed_change = 1e-3;
  const OutputRounding output = archive.provenance.rounding(shape);
  Target aim = target;
  aim.best_effort = true;
  if (aim.tolerance) aim.tolerance = ErrorFigure::tolerance_before(output, *aim.tolerance);
  Made made = make(aim);
  archive.model = std::move(made.model);

  Approximation& about = archive.model.about();
  const ErrorFigure unrounded =
      archive.provenance.scaling ? about.error.in_scaled_units() : about.error;
  const double norm =
      std::visit([&](const auto& t) { return safe_norm(device, t.norm_carrier(), t.holders()); },
                 archive.model.data);
  const ErrorFigure narrowed =
      made.in_float ? unrounded
                    : unrounded.moved_by(float32_storage_distance(archive.model.ranks()), norm);
  archive.float32_storage =
      made.in_float ||
      (narrow && suits_float32(norm) && narrowed.is_close_to(unrounded, unnoticed_change) &&
       narrowed.after(output).within(target.tolerance.value_or(HUGE_VAL)));
  about.error =
      (archive.float32_storage ? narrowed : unrounded)
          .after(output)
          .of_this_many(entries_in(shape) - static_cast<double>(archive.provenance.missing));
  about.publish_error();
  check_tolerance(about, target, archive.model.ranks(), std::numeric_limits<double>::epsilon(),
                  earlier_error);
  archive.provenance.tolerance = about.report.tolerance_met ? target.tolerance : std::nullopt;
  return !unrounded.is_bound();
}

/// Float is twice as fast, where its rounding leaves the error known after one pass.
std::optional<Model<double>> decompose_in_float(const Resources& resources, const Tensor<float>& x,
                                                const Request& request, const Target& aim,
                                                int& passes) {
  constexpr double most_for_rounding = 0.015;
  if (x.absent() || resources.peers().size() > 1 || request.tree || !aim.tolerance ||
      rounding_slack<float>(x.extents) > most_for_rounding * *aim.tolerance * *aim.tolerance)
    return std::nullopt;
  MemorySource<float> source(resources.float_device(), x);
  TuckerData<float> narrow;
  try {
    narrow = decompose_tucker(source, aim, request.options);
  } catch (const Error&) {
    passes = source.passes();
    return std::nullopt;  // holes, or sizes that only doubles reach
  }
  passes = source.passes();
  if (narrow.error.is_bound() || narrow.error.is_measured() || !narrow.report.tolerance_met ||
      !suits_float32(narrow.error.norm()))
    return std::nullopt;
  TuckerData<double> wide{static_cast<const Approximation&>(narrow),
                          converted(resources.device(), "pintuck::widened", narrow.core),
                          {}};
  for (const Tensor<float>& factor : narrow.factors)
    wide.factors.push_back(converted(resources.device(), "pintuck::widened", factor));
  return Model<double>{wide};
}

/// Collective; only the root gets the entries.
MaskReader holes_of(Source<double>& source) {
  return [&source](const Box& box, const Extents& /*steps*/) {
    Device<double>& device = source.device();
    const Tensor<double> panel = source.fetch(box, 0);
    std::vector<std::uint8_t> holes(source.peers().rank() == 0 ? box.size() : 0);
    if (holes.empty()) return holes;
    Staged<double> staged(device,
                          device.clone("pintuck::panel", panel, last_fastest(panel.order())),
                          Staged<double>::needed);
    std::transform(staged.data(), staged.data() + box.size(), holes.begin(),
                   [](double x) { return std::isnan(x); });
    return holes;
  };
}

Model<double> truncated_model(Device<double>& device, Model<double> model, const Target& target,
                              const std::optional<Tree>& tree) {
  if (const HTuckerData<double>* t = model.htucker()) {
    if (tree && tree_for(t->shape, *tree) != t->tree)
      reject("an htucker archive keeps its format and its tree; decompress it to change them");
    return {truncated(device, *t, target)};
  }
  if (tree) model.gather_core(device);
  if (tree) return {from_tucker(device, *model.tucker(), target, *tree)};
  return {truncated(device, *model.tucker(), target)};
}

/// At fixed ranks its size is known before anything is read.
void check_room_for_the_result(const Resources& resources, const Extents& shape,
                               const Request& request) {
  if (request.target.tolerance || request.tree) return;
  const Extents ranks = tucker_ranks(shape, request.target, request.options);
  constexpr double megabyte = 1 << 20;
  const double needed =
      static_cast<double>(product(ranks)) * sizeof(double) / megabyte / resources.peers().size();
  const double left = static_cast<double>(resources.device().memory_limit()) / megabyte;
  if (needed > left)
    fail("the memory limit is too small: a core of ", shape_text(ranks), " needs ", needed,
         resources.peers().size() > 1 ? " MB on each rank, and " : " MB, and ", left,
         " MB are left for it");
}

}  // namespace

std::shared_ptr<ModelContents> compress_to_model(const Resources& resources, const OpenInput& input,
                                                 const Request& request, ReservedOutput* output,
                                                 Seconds& seconds) {
  const Stopwatch clock{};
  check_room_for_the_result(resources, input.dataset->info().shape, request);
  Prepared data(resources, input, request, OpenTensor::once_if_it_fits);
  Source<double>& source = data.source();
  const DatasetInfo& info = data.dataset.info();
  auto contents = std::make_shared<ModelContents>(ModelArchive<double>{{}, data.provenance});
  ModelArchive<double>& archive = contents->archive;
  int passes_in_float = 0;
  const bool was_known =
      make_rounded(resources.device(), archive, info.shape, data.target, info.type.width() < 8, 0,
                   [&](Target aim) -> Made {
                     // Only the method itself knows why its samples have not been enough.
                     if (request.options.method == Method::cross)
                       aim.best_effort = data.target.best_effort;
                     if (auto model = decompose_in_float(resources, data.floats(), request, aim,
                                                         passes_in_float))
                       return {*std::move(model), true};
                     return {decompose_valid_entries(source, aim, request.options, request.tree,
                                                     archive.provenance.missing)};
                   });
  Approximation& about = archive.model.about();
  if (archive.provenance.missing > 0) {
    // Its bits may take a sixteenth of the memory. A larger mask goes to the file as it is.
    const std::optional<Mask> mask = mask_of(source, resources.settings().memory / 2);
    archive.provenance.mask_shape = mask ? mask->shape() : info.shape;
  }
  about.report.passes = passes_in_float + data.passes();
  if (about.error.is_bound() && was_known && (data.in_memory() || request.options.measure_error)) {
    // Rounding the output, or keeping it in its valid range, has moved the error by an unknown
    // amount.
    about.error =
        about.error.stated_as(compare_with(resources, *contents, data.dataset).relative_error);
    about.publish_error();
    ++about.report.passes;
  }
  if (const std::optional<ErrorFigure> earlier = data.earlier_error()) {
    about.error = earlier->then(about.error);
    about.publish_error();
    if (archive.provenance.tolerance) archive.provenance.tolerance = request.target.tolerance;
  }
  // Only ranks of 1 can mean that all but the mean is gone, so only they are worth another pass.
  if (const Extents ranks = archive.model.ranks();
      data.target.tolerance && *std::max_element(ranks.begin(), ranks.end()) == 1 &&
      data.in_memory())
    warn_if_loose(resources, data.target, survey(source, -1)[0]);
  const bool is_weighted = about.report.error_is_weighted;
  if (input.earlier == nullptr)
    data.dataset.warn_of_odd_values(is_weighted ? HUGE_VAL : about.error.norm());
  if (!archive.provenance.scaling && !is_weighted)
    data.warn_of_small_slices(about.error.of_this_many(entries_in(info.shape)));
  seconds.read = data.dataset.seconds();
  seconds.decompose = clock.seconds() - seconds.read;

  if (about.report.ranks_lowered)
    resources.warn("the ranks were lowered to " + join(archive.model.ranks(), ",") +
                   ", the most that this shape allows");
  if (output != nullptr) contents->write(resources, *output, holes_of(source), source.layout());
  seconds.write = clock.seconds() - seconds.read - seconds.decompose;
  return contents;
}

std::shared_ptr<ModelContents> truncate_model(const Resources& resources,
                                              const ModelContents& before, const Target& target,
                                              const std::optional<Tree>& tree,
                                              ReservedOutput& output, Seconds& seconds) {
  const Stopwatch clock{};
  Device<double>& device = resources.device();
  const Approximation& old = before.about();
  check_request(old.shape, target, {});
  auto contents = std::make_shared<ModelContents>(before.archive);
  make_rounded(
      device, contents->archive, old.shape, target,
      before.archive.float32_storage || before.provenance().type.in_floats, old.error.reported(),
      [&](const Target& aim) -> Made {
        return {truncated_model(device, orthonormal_model(device, before.archive), aim, tree)};
      });
  Report& report = contents->archive.model.about().report;
  report.method = old.report.method;
  report.passes = report.repairs = 0;
  seconds.decompose = clock.seconds();
  contents->write(resources, output,
                  open_mask(before.path, before.fingerprint, before.provenance()),
                  last_fastest(count(old.shape)));
  seconds.write = clock.seconds() - seconds.decompose;
  return contents;
}

}  // namespace pintuck::detail
