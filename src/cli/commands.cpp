#include "cli/commands.hpp"

#include <filesystem>
#include <map>
#include <set>

#include "cli/console.hpp"
#include "cli/request.hpp"
#include "cli/summary.hpp"
#include "cli/words.hpp"

namespace pintuck::cli {
namespace {

namespace fs = std::filesystem;

class Subcommands {
 public:
  Subcommands(const Context& context, const Arguments& arguments, Console& console)
      : context_(context), arguments_(arguments), console_(console) {}

  void compress() {
    // Wrong usage is reported before any fault of the input.
    if (arguments_.parameter_file.empty()) target_of(arguments_);
    const Parameters parameters = parameters_of(arguments_);
    if (arguments_.output.empty() && (!parameters || parameters->result_prefix.empty()))
      throw InvalidArgument("give the archive to write with -o");
    const Input input(context_, files_of(arguments_, parameters));
    Request request = request_of(arguments_, parameters, static_cast<int>(input.shape().size()));
    request.options.weights = weights_of(context_, arguments_, input.shape());
    Output archive = output(arguments_.output);
    for (const std::string& given : arguments_.weights)
      archive.further_inputs.push_back(given.substr(given.find(':') + 1));
    for (const std::string& key :
         parameters ? parameters->unsupported_keys : std::vector<std::string>{})
      console_.warn("the parameter '" + key +
                    "' is not supported or not needed here, and has no effect");
    print({Archive::compress(context_, input, archive, request).description(), true});
  }

  void repack() {
    const RepackRequest request = repack_request_of(arguments_);
    const std::vector<std::string>& inputs = arguments_.input.paths;
    if (arguments_.dry_run) {
      for (const std::string& input : inputs)
        console_.say(plan_summary(plan_repack(context_, input, request), input, arguments_.json));
      return;
    }
    if (arguments_.output.empty())
      throw InvalidArgument("--output is required, unless this is a --dry-run");
    const auto one = [&](const std::string& input, const std::string& path) {
      const auto variables =
          pintuck::repack(context_, input, {path, arguments_.force, inputs}, request);
      if (context_.is_root()) console_.say(repack_summary(variables, input, path, arguments_.json));
    };
    const fs::path folder = arguments_.output;
    if (inputs.size() == 1 && folder.has_filename() && !fs::is_directory(folder))
      return one(inputs[0], folder);

    std::set<fs::path> names;
    for (const std::string& input : inputs) {
      if (!names.insert(fs::path(input).filename()).second)
        throw InvalidArgument(text("two inputs are called ", fs::path(input).filename(),
                                   ", and one folder cannot hold both"));
    }
    context_.together([&] {
      if (context_.is_root()) fs::create_directories(folder);
    });
    int failures = 0;
    for (std::size_t i = 0; i < inputs.size(); ++i) {
      const std::string path = folder / fs::path(inputs[i]).filename();
      try {
        bool is_done = false;
        context_.together(
            [&] { is_done = !arguments_.force && is_finished(inputs[i], path, request); });
        console_.complain(text("file ", i + 1, " of ", inputs.size(), ": ", inputs[i],
                               is_done ? " is done already" : ""));
        if (!is_done) one(inputs[i], path);
      } catch (const Error& error) {
        console_.complain(error.what());
        ++failures;
      }
    }
    if (failures > 0)
      throw Error(text(failures, " of ", inputs.size(), " files could not be repacked"));
  }

  void append() {
    const std::optional<Target> target = error_of(arguments_);
    InputFiles files = files_of(arguments_, parameters_of(arguments_));
    const std::vector<std::string> steps = files.paths;
    if (files.join) throw InvalidArgument("each input is one step, so --join does not apply");
    if (arguments_.time && steps.size() > 1)
      throw InvalidArgument("--time is that of one step, so give one input");
    for (std::size_t i = 0; i < std::max<std::size_t>(steps.size(), 1); ++i) {
      if (!steps.empty()) files.paths = {steps[i]};
      try {
        const Input input(context_, files);
        pintuck::append(context_, input, arguments_.archive, target, options_of(arguments_),
                        arguments_.time, i == 0 ? arguments_.after : std::nullopt);
      } catch (const Error&) {
        if (i > 0) console_.warn(text("the inputs before '", steps[i], "' have been appended"));
        throw;
      }
    }
    print({open().description()});
  }

  void recover() {
    const Recovered found =
        pintuck::recover(context_, arguments_.archive, output(arguments_.output));
    Extents lost;
    for (Index step = 0; step < found.steps_before && lost.size() < 100; ++step) {
      if (std::find(found.steps.begin(), found.steps.end(), step) == found.steps.end())
        lost.push_back(step);
    }
    console_.say(text(
        "wrote ", printable(arguments_.output), ": ", found.steps.size(), " of ",
        found.steps_before, " steps",
        lost.empty() ? "" : "; lost are " + join(lost, ", ") + ", and any later ones have moved up",
        "\n"));
  }

  void decompress() {
    const Archive archive = open();
    const Written written =
        archive.decompress(output(arguments_.output), arguments_.slice, order_of(arguments_));
    const char* order = written.raw_order == RawOrder::first_fastest ? ", first index fastest"
                                                                     : ", last index fastest";
    console_.say(text("wrote ", printable(arguments_.output), ": ",
                      written.shape.empty() ? "one" : join(written.shape, "x"), " ", written.type,
                      written.raw_order ? order : "", "\n"));
  }

  void verify() {
    if (!is_an_archive(arguments_.archive) && inspect_repacked(arguments_.archive))
      return verify_all_variables();
    const Archive archive = open();
    InputFiles files = files_of(arguments_, parameters_of(arguments_));
    files.usual_variable = archive.description().variable;
    files.keep_type = !archive.description().value_type.empty();
    const Input input(context_, files);
    const Verdict verdict = archive.verify(input);
    if (!arguments_.plot.empty())
      write_text(context_, error_svg(archive.compare_a_slice(input), files.usual_variable),
                 output(arguments_.plot));
    print({archive.description(), false, verdict});
    if (!verdict.failure.empty()) throw Error(verdict.failure);
  }

  void verify_all_variables() {
    const std::vector<std::string>& paths = arguments_.input.paths;
    if (paths.size() != 1 || !arguments_.input.variables.empty() || !arguments_.plot.empty())
      throw InvalidArgument(
          "a repacked file is verified whole, against its one original, and without --plot");
    const auto variables = verify_repacked(context_, arguments_.archive, paths[0]);
    console_.say(
        repack_summary(variables, paths[0], arguments_.archive, arguments_.json, "checked"));
    for (const Repacked& v : variables) {
      if (!v.failure.empty()) throw Error(text("in '", v.name, "', ", v.failure));
    }
  }

  void describe_other_data() {
    if (!arguments_.plot.empty())
      throw InvalidArgument("--plot needs an archive with core and factors");
    if (const auto variables = inspect_repacked(arguments_.archive))
      return console_.say(
          repack_summary(*variables, "", arguments_.archive, arguments_.json, "this is"));
    InputFiles files = files_of(arguments_, {});
    files.paths = {arguments_.archive};
    console_.say(estimate_summary(estimate_ratios(context_, files), arguments_.json));
  }

  void info() {
    if (!is_an_archive(arguments_.archive)) return describe_other_data();
    const Archive archive = open();
    if (!arguments_.plot.empty())
      write_text(context_, spectra_svg(archive), output(arguments_.plot));
    print({archive.description()});
  }

  void recompress() {
    const Target target = target_of(arguments_);
    const Archive archive = open();
    const Description& old = archive.description();
    if (old.tree && arguments_.format == "tucker")
      throw InvalidArgument(
          "an htucker archive keeps its format and its tree; decompress it to change them");
    const bool same_tree =
        old.tree && arguments_.tree.empty() && !output(arguments_.output).is_coded();
    const auto tree =
        same_tree ? old.tree : tree_of(arguments_, static_cast<int>(old.shape.size()));
    print({archive.recompress(output(arguments_.output), target, tree).description(), true});
  }

  void generate() {
    pintuck::generate(context_,
                      {arguments_.kind, integers_in(arguments_.input.shape, "--shape"),
                       integers_in(arguments_.ranks, "--ranks"), arguments_.noise,
                       arguments_.options.seed, arguments_.input.dtype == "float32"},
                      output(arguments_.output));
    console_.say("");
  }

  void import_result() {
    print({Archive::import_tuckermpi(context_, arguments_.prefix, output(arguments_.output),
                                     integers_in(arguments_.input.shape, "--shape"))
               .description()});
  }

  void export_result() {
    open().export_tuckermpi(output(arguments_.prefix));
    console_.say("wrote " + printable(arguments_.prefix) +
                 "_core.mpi and its companions, in float64\n");
  }

 private:
  Archive open() const { return Archive::open(context_, arguments_.archive); }
  Output output(const std::string& path) const {
    std::vector<std::string> inputs = arguments_.input.paths;
    inputs.insert(inputs.end(), {arguments_.archive, arguments_.parameter_file});
    return {path, arguments_.force, inputs};
  }
  /// An output appears only once it is whole. Any other file of its name is not skipped, but
  /// refused.
  static bool is_finished(const std::string& input, const std::string& path,
                          const RepackRequest& request) {
    std::error_code absent;
    if (!fs::exists(path, absent) || fs::equivalent(input, path, absent)) return false;
    if (was_repacked_from(path, input, request)) return true;
    throw Error(text("'", path, "' exists, and did not come from '", input,
                     "' as it is now, under these options; use --force to overwrite it"));
  }
  void print(const Summary& summary) {
    console_.say(arguments_.json ? as_json(summary) : as_text(summary));
  }

  const Context& context_;
  const Arguments& arguments_;
  Console& console_;
};

}  // namespace

int run(const Arguments& arguments, bool is_root,
        const std::function<Context(ContextSettings)>& start) {
  const std::map<std::string, void (Subcommands::*)()> by_name{
      {"compress", &Subcommands::compress},     {"repack", &Subcommands::repack},
      {"append", &Subcommands::append},         {"decompress", &Subcommands::decompress},
      {"verify", &Subcommands::verify},         {"info", &Subcommands::info},
      {"recompress", &Subcommands::recompress}, {"generate", &Subcommands::generate},
      {"import", &Subcommands::import_result},  {"export", &Subcommands::export_result},
      {"recover", &Subcommands::recover}};
  Console console(is_root);
  const auto failed = [&](const std::string& message, int status) {
    console.complain(message);
    return status;
  };
  try {
    const Context context =
        start(console.settings(arguments.memory.empty() ? 0 : io::parse_bytes(arguments.memory)));
    context.together(
        [&] { (Subcommands(context, arguments, console).*by_name.at(arguments.command))(); });
  } catch (const InvalidArgument& error) {
    return failed(error.what(), 2);
  } catch (const std::bad_alloc&) {
    return failed("out of memory; try a smaller --memory", 1);
  } catch (const std::exception& error) {
    return failed(error.what(), 1);
  }
  return 0;
}

}  // namespace pintuck::cli
