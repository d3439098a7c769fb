#include "cli/commands.hpp"

#include <map>

#include "cli/console.hpp"
#include "cli/request.hpp"
#include "cli/summary.hpp"
#include "cli/words.hpp"

namespace pintuck::cli {
namespace {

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
    const Request request =
        request_of(arguments_, parameters, static_cast<int>(input.shape().size()));
    for (const std::string& key :
         parameters ? parameters->unsupported_keys : std::vector<std::string>{})
      console_.warn("the parameter '" + key +
                    "' is not supported or not needed here, and has no effect");
    print({Archive::compress(context_, input, output(arguments_.output), request).description(),
           true});
  }

  void repack() {
    const auto variables = pintuck::repack(context_, arguments_.archive, output(arguments_.output),
                                           repack_request_of(arguments_));
    if (context_.is_root())
      console_.say(
          repack_summary(variables, arguments_.archive, arguments_.output, arguments_.json));
  }

  void append() {
    const std::optional<Target> target = error_of(arguments_);
    InputFiles files = files_of(arguments_, parameters_of(arguments_));
    const std::vector<std::string> steps = files.paths;
    for (std::size_t i = 0; i < std::max<std::size_t>(steps.size(), 1); ++i) {
      if (!steps.empty()) files.paths = {steps[i]};
      try {
        pintuck::append(context_, Input(context_, files), arguments_.archive, target);
      } catch (const Error&) {
        if (i > 0) console_.warn(text("the inputs before '", steps[i], "' have been appended"));
        throw;
      }
    }
    print({open().description()});
  }

  void decompress() {
    const Archive archive = open();
    const Written written =
        archive.decompress(output(arguments_.output), arguments_.slice, order_of(arguments_));
    const char* order = written.raw_order == RawOrder::first_fastest ? ", first index fastest"
                                                                     : ", last index fastest";
    console_.say(text("wrote ", printable(arguments_.output), ": ",
                      written.shape.empty() ? "one" : join(written.shape, "x"),
                      archive.description().float32 ? " float32" : " float64",
                      written.raw_order ? order : "", "\n"));
  }

  void verify() {
    const Archive archive = open();
    InputFiles files = files_of(arguments_, parameters_of(arguments_));
    files.usual_variable = archive.description().variable;
    const Verdict verdict = archive.verify(Input(context_, files));
    print({archive.description(), false, verdict});
    if (!verdict.failure.empty()) throw Error(verdict.failure);
  }

  void info() {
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
    return {path, arguments_.force, {arguments_.archive, arguments_.parameter_file}};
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
      {"import", &Subcommands::import_result},  {"export", &Subcommands::export_result}};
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
