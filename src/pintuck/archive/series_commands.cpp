#include "pintuck/archive/coded_pipeline.hpp"
#include "pintuck/codec/stream/series_file.hpp"

namespace pintuck {

using namespace detail;

void append(const Context& context, const Input& input, const std::string& series,
            const std::optional<Target>& target, const Options& options,
            std::optional<double> time) {
  context.together([&] {
    if (!Output{series}.is_coded())
      reject("the name of a series must end in .ptk, got '", series, "'");
    append_to_series(resources_of(context), *data_of(input), series, target, options, time);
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
      found.steps =
          codec::SeriesFile::recover(File(series, File::reading), out, found.steps_before);
      if (found.steps.empty()) fail("'", series, "' holds no intact step of a series");
    }
    resources.peers().broadcast(found.steps);
    resources.peers().broadcast(found.steps_before);
    reserved.commit();
    return found;
  });
}

}  // namespace pintuck
