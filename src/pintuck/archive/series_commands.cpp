#include "pintuck/archive/annex.hpp"
#include "pintuck/archive/coded_pipeline.hpp"
#include "pintuck/codec/stream/series_file.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"

namespace pintuck {
namespace detail {
namespace {

/// Only the first step holds attachments, and the metadata that later ones do not repeat.
void inherit_metadata(codec::Directory& own, const codec::Directory& lost, bool is_the_first) {
  Provenance from = provenance_in(own, {});
  const std::string of_the_lost = provenance_in(lost, {}).metadata;
  if (from.metadata.empty()) from.metadata = of_the_lost;
  if (is_the_first) {
    from.metadata = with_attachments_of(from.metadata, lost.pieces.empty() ? "" : of_the_lost);
    own.pieces = lost.pieces;
  }
  own.annex = annex_for(from, own.blocking.shape);
}

}  // namespace
}  // namespace detail

using namespace detail;

void append(const Context& context, const Input& input, const std::string& series,
            const std::optional<Target>& target, const Options& options, std::optional<double> time,
            std::optional<Index> after) {
  context.together([&] {
    if (!Output{series}.is_coded())
      reject("the name of a series must end in .ptk, got '", series, "'");
    append_to_series(resources_of(context), *data_of(input), series,
                     {target.value_or(Ranks()), options}, time, after);
  });
}

void cut_back(const Context& context, const std::string& series, Index steps) {
  context.together([&] {
    if (!codec::SeriesFile::is_in(File(series, File::reading)))
      fail("'", series, "' is not a series");
    if (context.is_root()) codec::SeriesFile(series, File::updating).cut_back(steps);
  });
}

Recovered recover(const Context& context, const std::string& series, const Output& output) {
  return on_all(context, [&] {
    const Resources& resources = resources_of(context);
    if (!output.is_coded())
      reject("the name of a series must end in .ptk, got '", output.path, "'");
    ReservedOutput reserved(resources, output, {series});
    Recovered found;
    if (resources.is_root()) {
      File out(reserved.temporary(), File::writing, output.path);
      found.steps = codec::SeriesFile::recover(File(series, File::reading), out, found.steps_before,
                                               inherit_metadata);
      if (found.steps.empty()) fail("'", series, "' holds no intact step of a series");
    }
    resources.peers().broadcast(found.steps);
    resources.peers().broadcast(found.steps_before);
    reserved.commit();
    return found;
  });
}

}  // namespace pintuck
