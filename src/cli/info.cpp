#include <algorithm>

#include "cli/summary.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck::cli {
namespace {

/// A mode that was kept whole has no singular values on record. Truncation finds them from the
/// core.
void complete_spectra(Device& device, Archive& archive) {
  auto& spectra = archive.model.about().report.singular_values;
  if (std::none_of(spectra.begin(), spectra.end(),
                   [](const auto& values) { return values.empty(); }))
    return;
  const Report found = std::visit(
      [&](const auto& t) { return detail::truncated(device, t, Ranks(t.ranks())).report; },
      archive.model.data);
  for (std::size_t i = 0; i < spectra.size(); ++i) {
    if (spectra[i].empty()) spectra[i] = found.singular_values[i];
  }
}

}  // namespace

void info(Context& context, const Arguments& arguments) {
  const Stopwatch clock;
  Archive archive = detail::read_archive(arguments.archive, context.device());
  const Seconds seconds{clock.seconds(), 0, 0};
  if (!arguments.plot.empty()) {
    Output output(arguments.plot, arguments.force, {arguments.archive});
    complete_spectra(context.device(), archive);
    detail::File(output.temporary(), detail::File::writing, output.path())
        .append(spectra_svg(archive));
    output.commit();
  }
  print(context, {archive, detail::File(arguments.archive, detail::File::reading).size(), seconds},
        arguments.json);
}

}  // namespace pintuck::cli
