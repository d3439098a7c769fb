#include "pintuck/archive.hpp"

#include <algorithm>
#include <filesystem>
#include <list>

#include "pintuck/algebra/unweighted.hpp"
#include "pintuck/archive/coded_contents.hpp"
#include "pintuck/archive/coded_pipeline.hpp"
#include "pintuck/archive/model_pipeline.hpp"
#include "pintuck/archive/series_contents.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/formats/foreign.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/formats/tuckermpi/result_files.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "pintuck/prepare/decompose_model.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck {
namespace detail {
namespace {

/// TuckerMPI's result files, reserved before the work and written after it.
class ResultOutputs {
 public:
  ResultOutputs(const Resources& resources, Output output, int order,
                const std::vector<std::string>& inputs)
      : resources_(resources) {
    const std::string prefix = output.path;
    for (const std::string& path : tuckermpi_paths(prefix, order)) {
      output.path = path;
      outputs_.emplace_back(resources, output, inputs);
    }
  }

  void write(ModelArchive<double> archive) {
    archive.model.gather_core(resources_.device());
    if (archive.provenance.missing > 0)
      resources_.warn("TuckerMPI's files have no mask, so the missing entries come out filled");
    if (!archive.model.about().domain.weights.empty())
      resources_.warn("TuckerMPI's files have no weights, so their factors are not orthonormal");
    std::vector<const OutputFile*> files;
    for (const ReservedOutput& output : outputs_) files.push_back(output.file());
    if (resources_.is_root())
      export_tuckermpi(files, resources_.device(),
                       unweighted(resources_.device(), *archive.model.tucker()),
                       archive.provenance.scaling);
    for (ReservedOutput& output : outputs_) output.commit();
  }

 private:
  const Resources& resources_;
  std::list<ReservedOutput> outputs_;
};

const ModelContents& model_in(const Contents& contents, const char* wanted) {
  const auto* model = dynamic_cast<const ModelContents*>(&contents);
  if (model == nullptr)
    fail("a coded archive has no ", wanted, "; recompress it to an .h5 archive first");
  return *model;
}

std::shared_ptr<const Contents> compress_input(const Resources& resources, const OpenInput& input,
                                               const Output& output, const Request& request,
                                               Seconds& seconds) {
  const Extents& shape = input.dataset->info().shape;
  const bool coded = output.is_coded();
  const bool exporting = !request.tuckermpi_prefix.empty();
  if (exporting && request.tree)
    reject("TuckerMPI's result files were asked for, which have no htucker format");
  if (is_scaled(request.options))
    reject("an archive takes its scaling from the Request, not from its options");
  check_scaling(request.scaling, request.scale_mode, count(shape));
  if (!coded && input.dataset->info().type.is_kept &&
      (input.earlier == nullptr || input.dataset->info().type.in_pairs()))
    reject("values of type ", input.dataset->info().type.name(),
           " need an output that ends in .ptk; for core and factors, compress them as real arrays");
  coded ? check_coded_request(input.dataset->info(), request)
        : check_model_request(shape, request.target, request.options, request.tree);
  resources.peers().require_same(describe(request.target, request.options) + ", scaling " +
                                 request.scaling + (coded ? ", coded" : ""));
  std::optional<ReservedOutput> reserved;
  std::optional<ResultOutputs> result_files;
  if (!output.path.empty() || !exporting) reserved.emplace(resources, output, input.files);
  if (exporting)
    result_files.emplace(resources,
                         Output{request.tuckermpi_prefix, output.overwrite, output.further_inputs},
                         count(shape), input.files);
  if (coded) return compress_to_stream(resources, input, request, *reserved, seconds);

  const auto contents =
      compress_to_model(resources, input, request, reserved ? &*reserved : nullptr, seconds);
  if (!reserved) contents->archive.model.gather_core(resources.device());
  if (result_files) result_files->write(contents->archive);
  return contents;
}

}  // namespace
}  // namespace detail

using namespace detail;

bool Output::is_coded() const {
  return lowercase(std::filesystem::path(path).extension()) == ".ptk";
}

Archive::Archive(Context context, std::shared_ptr<const Contents> contents, const Seconds& seconds)
    : context_(std::move(context)), contents_(std::move(contents)) {
  const Provenance& from = contents_->provenance();
  Description& d = description_;
  d.shape = contents_->about().shape;
  d.report = contents_->about().report;
  d.tolerance = from.tolerance;
  if (!contents_->path.empty()) d.bytes = contents_->bytes;
  d.float32 = from.type.in_floats;
  d.missing = from.missing;
  d.input_bytes = from.input_bytes > 0
                      ? from.input_bytes
                      : saturating_product({saturating_product(d.shape), d.float32 ? 4 : 8});
  d.variable = from.variable;
  d.value_type = from.type.label();
  d.fingerprint = contents_->fingerprint;
  d.metadata = from.metadata;
  d.dimensions = dimension_names(from.metadata);
  if (from.scaling) {
    d.scaling = from.scaling->kind;
    d.scale_mode = from.scaling->mode;
  }
  d.seconds = seconds;
  contents_->describe(d);
}

Archive Archive::compress(const Context& context, const Input& input, const Output& output,
                          const Request& request) {
  return on_all(context, [&] {
    const Resources& resources = resources_of(context);
    Seconds seconds;
    const auto contents = compress_input(resources, *data_of(input), output, request, seconds);
    Index input_bytes = contents->provenance().input_bytes;
    for (const Attachment& a : data_of(input)->dataset->info().attachments)
      input_bytes += a.plain_bytes;
    if (contents->bytes > input_bytes) {
      resources.warn(text("the archive (", contents->bytes, " bytes) is larger than the input (",
                          input_bytes, " bytes); this data does not compress at this accuracy"));
    }
    return Archive(context, contents, seconds);
  });
}

bool is_an_archive(const std::string& path) {
  // A folder may be a store of Zarr or ADIOS2.
  if (std::error_code ignored; std::filesystem::is_directory(path, ignored))
    refuse_foreign_formats(path);
  const File file(path, File::reading);
  if (codec::SeriesFile::is_in(file) || CodedContents::is_in(file) || Output{path}.is_coded())
    return true;
  if (!hdf5::has_signature(file)) return false;
  bool found = false;
  hdf5::on_file("read", path, [&] {
    const hdf5::Handle opened = hdf5::open_file(path);
    found = hdf5::has_attribute(opened, "pintuck_format_version") ||
            hdf5::has_attribute(opened, "pintuck_history_version");
  });
  return found;
}

Archive Archive::open(const Context& context, const std::string& path) {
  return on_all(context, [&] {
    const Stopwatch clock{};
    const File file(path, File::reading);
    if (codec::SeriesFile::is_in(file))
      return Archive(context, std::make_shared<SeriesContents>(path), {clock.seconds()});
    if (CodedContents::is_in(file))
      return Archive(context, std::make_shared<CodedContents>(path), {clock.seconds()});
    const auto contents = std::make_shared<ModelContents>(
        read_archive(path, resources_of(context).device(), resources_of(context).peers()));
    contents->path = path;
    contents->bytes = file.size();
    contents->fingerprint = fingerprint_of(file);
    check_not_replaced(path, contents->fingerprint);
    return Archive(context, contents, {clock.seconds()});
  });
}

Archive Archive::import_tuckermpi(const Context& context, const std::string& prefix,
                                  const Output& output, const Extents& shape) {
  return on_all(context, [&] {
    const Resources& resources = resources_of(context);
    ResultFiles files = detail::import_tuckermpi(prefix, shape, resources.device());
    Provenance from;
    from.raw_first_index_fastest = true;
    from.type.in_floats = files.float32;
    from.scaling = files.scaling;
    if (from.scaling) files.tucker.error = files.tucker.error.in_scaled_units();
    files.tucker.publish_error();
    const auto contents =
        std::make_shared<ModelContents>(ModelArchive<double>{{files.tucker}, from});
    ReservedOutput reserved(resources, output, tuckermpi_paths(prefix, max_order));
    contents->write(resources, reserved);
    return Archive(context, contents, {});
  });
}

const Description& Archive::description() const { return description_; }

std::vector<std::vector<double>> Archive::singular_values() const {
  Model<double> model = model_in(*contents_, "singular values").archive.model;
  std::vector<std::vector<double>> spectra = description_.report.singular_values;
  if (std::none_of(spectra.begin(), spectra.end(),
                   [](const auto& values) { return values.empty(); }))
    return spectra;
  // Truncation finds them from the core. The other ranks may not be here to send theirs.
  if (model.tucker() != nullptr && model.tucker()->tiling) {
    check_not_replaced(contents_->path, contents_->fingerprint);
    model = read_archive(contents_->path, resources_of(context_).device()).model;
  }
  const Report found = std::visit(
      [&](const auto& t) {
        return truncated(resources_of(context_).device(), t, Ranks(t.ranks())).report;
      },
      model.data);
  for (std::size_t i = 0; i < spectra.size(); ++i) {
    if (spectra[i].empty()) spectra[i] = found.singular_values[i];
  }
  return spectra;
}

void Archive::read_into(Sink& sink, const Extents& shape, const Extents& offsets) const {
  context_.together([&] {
    if (offsets.empty()) check_same_shape(description_.shape, shape);
    const Box block = offsets.empty() ? Box::whole(shape) : Box{offsets, shape};
    check_inside(block, description_.shape);
    if (sink.holds_floats() && description_.format == "coded")
      codec::check_output_type<float>(description_.float32, "archive");
    const Resources& resources = resources_of(context_);
    // A rank that reads nothing still has its box of a core to send.
    Expander<double> of_all;
    if (description_.format == "tucker")
      of_all = contents_->values_within(resources, parse_selection("", description_.shape), block);
    if (block.size() == 0) return;
    const auto [floats, doubles] = sink.in_memory(resources.device().traits().host_memory);
    if ((!floats.absent() || !doubles.absent()) &&
        contents_->read(resources, block, floats, doubles))
      return;
    Selection selection;
    for (int k = 0; k < count(shape); ++k) selection.push_back({block.offsets[k], 1, shape[k]});
    const Modes layout = last_fastest(count(shape));
    const Expander<double> values =
        !of_all ? contents_->values(resources, selection)
                : [&](const Extents& at, const Tensor<double>& out) {
                    of_all(Box{at, {}}.shifted_by(block.offsets).offsets, out);
                  };
    Tensor<double> buffer;
    contents_->for_each_panel(resources, selection, layout, [&](const Box& box) {
      sink.write(box, expand_to_host(resources.device(), values, box, layout, buffer).data());
    });
    sink.close();
  });
}

Written Archive::decompress(const Output& output, const std::string& slice, RawOrder order) const {
  return on_all(context_, [&] {
    const Resources& resources = resources_of(context_);
    const Provenance& from = contents_->provenance();
    const bool raw = sink_format(output.path) == SinkFormat::raw;
    if (!raw && order != RawOrder::usual) reject("--order applies to .raw output only");
    if (order == RawOrder::usual)
      order =
          raw && from.raw_first_index_fastest ? RawOrder::first_fastest : RawOrder::last_fastest;
    const Selection selection = parse_selection(slice, description_.shape);
    Modes layout = order == RawOrder::first_fastest ? all_modes(count(selection))
                                                    : last_fastest(count(selection));
    if (order == RawOrder::first_fastest && from.type.in_pairs())
      std::rotate(layout.begin(), layout.end() - 1, layout.end());
    ReservedOutput reserved(resources, output, {contents_->path});
    const SinkFormat format = sink_format(output.path);
    const bool by_all = raw || format == SinkFormat::npy;
    const ScalarType type = written_type(from);
    if (from.type.is_whole() && type.kind == 'f' && format != SinkFormat::netcdf)
      resources.warn(
          "integers have no NaN for the missing entries, so they are written as float64");
    const auto sink = by_all                ? make_binary_sink(reserved.temporary(), output.path,
                                                               resources.peers(), selection, from, layout)
                      : resources.is_root() ? make_sink(*reserved.file(), selection, from, layout)
                                            : nullptr;
    resources.peers().together(
        [&] { write_out(resources, *contents_, selection, layout, sink.get(), !by_all); });
    reserved.commit();
    Extents shape = select(lengths_of(selection), kept_modes(selection));
    if (from.type.in_pairs()) shape.pop_back();
    return Written{shape, raw ? std::optional(order) : std::nullopt, type.name()};
  });
}

std::vector<std::byte> Archive::coordinate(const std::string& name) const {
  return values_of_a_coordinate(contents_->provenance().metadata,
                                contents_->provenance().attachments, name);
}

ComparedSlice Archive::compare_a_slice(const Input& input) const {
  return on_all(context_, [&] {
    return compare_the_middle(resources_of(context_), *contents_,
                              *in_the_shape_of(description_.shape, data_of(input)->dataset));
  });
}

Verdict Archive::verify(const Input& input) const {
  return on_all(context_, [&] {
    const Stopwatch clock{};
    const auto original = in_the_shape_of(description_.shape, data_of(input)->dataset);
    MeteredDataset dataset(resources_of(context_), *original);
    Verdict verdict = compare_with(resources_of(context_), *contents_, dataset, &description_);
    verdict.seconds = {dataset.seconds(), clock.seconds() - dataset.seconds()};
    return verdict;
  });
}

Archive Archive::recompress(const Output& output, const Target& target,
                            const std::optional<Tree>& tree) const {
  return on_all(context_, [&] {
    const Resources& resources = resources_of(context_);
    if (!description_.report.error_known)
      resources.warn(
          "this archive was imported, so the tolerance counts from it and not from the original "
          "data");
    Seconds seconds{description_.seconds.read};
    const auto* model = dynamic_cast<const ModelContents*>(contents_.get());
    if (output.is_coded() && description_.report.error_is_weighted)
      reject(
          "this archive knows its error only in its weights, and a .ptk archive has none; compress "
          "the original data instead");
    if (output.is_coded() && description_.report.error_is_estimate)
      reject(
          "this archive's error is only an estimate, which a .ptk archive would pass off as a "
          "bound");
    if (model == nullptr || output.is_coded()) {
      const auto contents = compress_input(resources, decompressed(resources, *contents_), output,
                                           {target, {}, tree}, seconds);
      return Archive(context_, contents, seconds);
    }
    ReservedOutput reserved(resources, output, {contents_->path});
    const auto contents = truncate_model(resources, *model, target, tree, reserved, seconds);
    return Archive(context_, contents, seconds);
  });
}

void Archive::export_tuckermpi(const Output& output) const {
  context_.together([&] {
    const ModelContents& model = model_in(*contents_, "factors that TuckerMPI could take");
    if (description_.format != "tucker") fail("TuckerMPI has no ", description_.format, " format");
    ResultOutputs(resources_of(context_), output, count(description_.shape), {contents_->path})
        .write(model.archive);
  });
}

}  // namespace pintuck
