#include "cli/input.hpp"
#include "cli/summary.hpp"
#include "pintuck/core/error.hpp"

namespace pintuck::cli {

void verify(Context& context, const Arguments& arguments) {
  const Stopwatch clock;
  const Archive archive = detail::read_archive(arguments.archive, context.device());
  const detail::Provenance& from = archive.provenance;
  Input input(context, arguments, from.variable);
  const detail::Verdict verdict = detail::compare_with(
      input, context.device(), archive, detail::open_mask(arguments.archive, from), context.peers,
      context.tile_entries(archive.model.stored_numbers()));
  input.clear_progress();
  const double claimed = std::min(1.01 * archive.model.about().report.relative_error,
                                  from.tolerance.value_or(HUGE_VAL));
  const bool within = !from.error_known || verdict.relative_error <= claimed;
  const Seconds seconds{input.seconds(), clock.seconds() - input.seconds(), 0};
  print(context, {archive, {}, seconds, false, verdict, within && verdict.mask_mismatches == 0},
        arguments.json);
  if (verdict.mask_mismatches > 0)
    detail::fail(verdict.mask_mismatches,
                 " entries are missing in only one of the archive and the input");
  if (!within)
    detail::fail("the error is ", verdict.relative_error, ", but the archive claims at most ",
                 claimed);
}

}  // namespace pintuck::cli
