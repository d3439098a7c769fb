// The subcommands import and export.

#include "cli/summary.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/io/tuckermpi_files.hpp"

namespace pintuck::cli {

ResultFiles::ResultFiles(const std::string& prefix, int order, bool force,
                         const std::vector<std::string>& inputs) {
  for (const std::string& path : detail::tuckermpi_paths(prefix, order))
    outputs_.push_back(std::make_unique<Output>(path, force, inputs));
}

void ResultFiles::write(Context& context, const Archive& archive) {
  if (archive.provenance.missing > 0)
    context.warn("TuckerMPI's files have no mask, so the missing entries come out filled");
  std::vector<const detail::OutputFile*> files;
  files.reserve(outputs_.size());
  for (const auto& output : outputs_) files.push_back(output.get());
  detail::export_tuckermpi(files, context.device(), archive);
  for (const auto& output : outputs_) output->commit();
}

void export_result(Context& context, const Arguments& arguments) {
  const Archive archive = detail::read_archive(arguments.archive, context.device());
  if (archive.model.tucker() == nullptr) detail::fail("TuckerMPI has no htucker format");
  ResultFiles(arguments.prefix, detail::count(archive.model.ranks()), arguments.force,
              {arguments.archive})
      .write(context, archive);
  context.say("wrote " + detail::printable(arguments.prefix) +
              "_core.mpi and its companions, in float64\n");
}

void import_result(Context& context, const Arguments& arguments) {
  const Extents shape = arguments.input.shape.empty()
                            ? Extents{}
                            : detail::parse_integers(arguments.input.shape, "--shape");
  const Archive archive = detail::import_tuckermpi(arguments.prefix, shape, context.device());
  Output output(arguments.output, arguments.force,
                detail::tuckermpi_paths(arguments.prefix, max_order));
  detail::write_archive(output, context.device(), archive);
  output.commit();
  print(context, {archive}, false);
}

}  // namespace pintuck::cli
