#include "cli/summary.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/io/rounding.hpp"
#include "pintuck/source/certify.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck::cli {
namespace {

detail::Model<double> truncated(Device& device, const detail::Model<double>& model,
                                const detail::Target& target, const Arguments& arguments) {
  const bool to_tree =
      arguments.format == "htucker" || (arguments.format.empty() && !arguments.tree.empty());
  if (const auto* t = model.htucker()) {
    if (arguments.format == "tucker" ||
        (!arguments.tree.empty() && tree_of(arguments, t->tree.order()) != t->tree)) {
      detail::reject(
          "an htucker archive keeps its format and its tree; decompress it to change them");
    }
    return {detail::truncated(device, *t, target)};
  }
  const detail::TuckerData<double>& t = *model.tucker();
  if (to_tree)
    return {detail::from_tucker(device, t, target, tree_of(arguments, detail::count(t.shape)))};
  if (!arguments.tree.empty()) detail::reject("--tree needs --format htucker");
  return {detail::truncated(device, t, target)};
}

}  // namespace

void recompress(Context& context, const Arguments& arguments) {
  const detail::Target target = target_of(arguments);
  Output output(arguments.output, arguments.force, {arguments.archive});
  Device& device = context.device();
  const Stopwatch clock;
  Archive archive = detail::read_archive(arguments.archive, device);
  detail::Provenance& from = archive.provenance;
  detail::check_request(archive.model.about().shape, target, {});
  Seconds seconds{clock.seconds(), 0, 0};
  if (!from.error_known)
    context.warn(
        "this archive was imported, so the tolerance counts from it and not from the original "
        "data");

  const Report before = archive.model.about().report;
  detail::Target inner = target;
  inner.best_effort = true;
  if (target.tolerance)
    inner.tolerance = detail::tolerance_before_rounding(*target.tolerance, from);
  archive.model = truncated(device, detail::orthonormal_model(device, archive), inner, arguments);
  from.tolerance = target.tolerance;
  detail::account_for_rounding(archive, from.float32_storage || from.float32_values);
  detail::Approximation& about = archive.model.about();
  detail::check_tolerance(about, target, archive.model.ranks(),
                          std::numeric_limits<double>::epsilon(), before.relative_error);
  about.report.method = before.method;
  about.report.passes = 0;
  seconds.decompose = clock.seconds() - seconds.read;

  detail::write_archive(output, device, archive, detail::open_mask(arguments.archive, from),
                        detail::last_fastest(detail::count(about.shape)));
  output.commit();
  seconds.write = clock.seconds() - seconds.read - seconds.decompose;
  print(context,
        {archive, detail::File(arguments.output, detail::File::reading).size(), seconds, true},
        arguments.json);
}

}  // namespace pintuck::cli
