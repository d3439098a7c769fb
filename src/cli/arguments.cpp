#include "cli/arguments.hpp"

#include <CLI/CLI.hpp>

#include <iostream>

#include "build_info.hpp"
#include "pintuck/archive.hpp"
#include "pintuck/text.hpp"

namespace pintuck::cli {
namespace {

CLI::Validator not_empty() {
  return {[](const std::string& value) { return value.empty() ? "must not be empty" : ""; }, ""};
}

CLI::Validator whole_number() {
  return {[](std::string& value) {
            const bool digits = !value.empty() && value.size() < 19 &&
                                value.find_first_not_of("0123456789") == std::string::npos;
            // A leading zero would be read as octal.
            if (digits) value = std::to_string(std::stoll(value));
            return digits ? "" : "must be a whole number from 0 to 10^18, got '" + value + "'";
          },
          ""};
}

class Command {
 public:
  Command(CLI::App& app, Arguments& arguments, const char* name, const char* purpose,
          const char* examples)
      : a_(arguments), command_(app.add_subcommand(name, purpose)) {
    command_->footer(std::string("Examples:\n") + examples);
  }

  template <class Value>
  CLI::Option* add(const char* name, Value& value, const char* placeholder, const char* help) {
    CLI::Option* option = command_->add_option(name, value, help)
                              ->type_name(placeholder)
                              ->check(not_empty())
                              ->group(group_);
    if constexpr (std::is_integral_v<Value>) option->transform(whole_number());
    return option;
  }
  void choice(const char* name, std::string& value, const std::vector<std::string>& choices,
              const char* help) {
    add(name, value, "", help)->check(CLI::IsMember(choices));
  }
  void flag(const char* name, bool& value, const char* help) {
    command_->add_flag(name, value, help)->group(group_);
  }
  void group(const char* title) { group_ = title; }

  void archive() { add("ARCHIVE", a_.archive, "", "The archive")->required(); }
  CLI::Option* output(const char* help) {
    CLI::Option* option = add("-o,--output", a_.output, "FILE", help);
    force();
    return option;
  }
  void force() { flag("--force", a_.force, "Overwrite an existing file"); }
  void json() { flag("--json", a_.json, "Print one JSON object and nothing else"); }
  void memory() {
    add("--memory", a_.memory, "SIZE",
        "Working memory of each process, such as 512M; default: half of what is free");
  }

  std::vector<CLI::Option*> errors() {
    std::vector<CLI::Option*> targets;
    for (const TargetKind& kind : target_kinds) {
      std::string name = std::string("--") + kind.keyword;
      std::replace(name.begin(), name.end(), '_', '-');
      CLI::Option* option = add(name.c_str(), a_.errors.*kind.value,
                                kind.value == &Target::psnr    ? "DB"
                                : kind.value == &Target::ratio ? "R"
                                                               : "E",
                                kind.meaning);
      for (CLI::Option* other : targets) {
        if (kind.value != &Target::rel_error || other->get_name() != "--max-error")
          option->excludes(other);
      }
      targets.push_back(option);
    }
    return targets;
  }

  void coder_options() {
    const std::string before = std::exchange(group_, "If coded");
    choice("--effort", a_.effort, {"fast", "default", "best"},
           "How long to search for fewer bytes");
    add("--keep", a_.keep, "V[,V...]", "Entries of these values come back exactly")
        ->allow_extra_args(false);
    flag("--keep-sum", a_.options.keep_sum, "The total comes back right to rounding");
    add("--block", a_.block, "N[,N...]",
        "The shape of the blocks, each of which is read as a whole");
    group_ = before;
  }
  void keep_type() {
    flag("--keep-type", a_.input.keep_type, "Integers come back in their own type; needs a .ptk");
  }

  void target() {
    const std::vector<CLI::Option*> others = errors();
    CLI::Option* ranks =
        add("--ranks", a_.ranks, "R[,R...]", "One rank for all, or one for each mode or node");
    for (CLI::Option* other : others) ranks->excludes(other);
    add("--max-ranks", a_.max_ranks, "R[,R...]", "A cap on the ranks that --tol may choose");
    choice("--format", a_.format, {"tucker", "htucker"}, "The format to write");
    add("--tree", a_.tree, "TREE",
        "For htucker: balanced (default), linear, or such as \"((0,2),(1,3))\"");
  }

  void inputs(
      const char* help =
          ".npy, NetCDF, HDF5, MATLAB 7.3 or raw; several are stacked along a new first mode") {
    add("INPUT", a_.input.paths, "", help);
    group("Input");
    add("--var", a_.input.variables, "NAME", "The variable; several (--var U,V) are stacked")
        ->allow_extra_args(false);
    flag("--join", a_.input.join, "Put the files one after another along their first dimension");
    add("--missing", a_.input.missing, "VALUE",
        "A value that stands for a missing entry; may be repeated")
        ->allow_extra_args(false);
    add("--shape", a_.input.shape, "N[,N...]", "Read raw binary of this shape");
    add("--dtype", a_.input.dtype, "TYPE",
        "Of raw binary: float64 (default), float32, int16, >f4...");
    choice("--order", a_.input.order, {"C", "F"},
           "Of raw binary: last (C, default) or first (F) index fastest");
    add("--offset", a_.input.offset, "BYTES", "Of raw binary: a header to skip");
    add("--input-list", a_.input.list, "FILE", "TuckerMPI's list of raw files; needs --shape");
    add("--parameter-file", a_.parameter_file, "FILE", "TuckerMPI's parameter file");
  }

 private:
  Arguments& a_;
  CLI::App* command_;
  std::string group_ = "Options";
};

void add_compress(CLI::App& app, Arguments& a) {
  Command c(
      app, a, "compress", "Compress an array to an error or to ranks",
      "  pintuck compress winds.nc --var UWND --tol 0.1 -o winds.ptk\n"
      "  pintuck compress field.npy --max-error 1e-3 -o field.ptk\n"
      "  pintuck compress field.npy --ranks 20,20,10 -o field.h5\n"
      "  pintuck compress step*.raw --shape 256x256x256 --dtype float32 --tol 1e-3 -o run.ptk\n"
      "  mpirun -n 4 pintuck compress big.nc --tol 1e-3 --memory 2G -o big.ptk");
  c.output("The archive to write: coded if it ends in .ptk, and else core and factors in HDF5");
  c.target();
  c.memory();
  c.json();
  c.coder_options();
  c.inputs();
  c.keep_type();
  c.choice("--scale", a.scaling, {"max", "minmax", "standard"},
           "Scale each slice; the error then counts in scaled units");
  c.add("--scale-mode", a.scale_mode, "K", "The mode whose slices are scaled; default 0");
  c.add("--weights", a.weights, "K:FILE|K:VAR",
        "Weights for mode K, from a .npy file or a variable of the input; the error then counts in "
        "them")
      ->allow_extra_args(false);
  c.group("Method");
  c.add("--method", a.method, "M",
        "auto, sub-r-hosvd, r-hosvd, rhkron, hosvd, st-hosvd; for htucker: auto, sub-r-rtl, rtl, "
        "ltr; for both, with only an estimate of the error: cross");
  c.add("--samples", a.options.samples, "ALPHA", "Sample ALPHA times the mode's size in fibers");
  c.choice("--sample-rule", a.sample_rule, {"size", "power"},
           "With power: ALPHA^(d-2) times the node's rows");
  c.add("--sample-counts", a.sample_counts, "S[,S...]", "Fibers for each mode or node");
  c.add("--oversample", a.options.oversample, "P", "Extra columns in a sketch; default 5");
  c.add("--power", a.options.power, "Q", "Power steps; default 1 for auto, else 0");
  c.add("--seed", a.options.seed, "N", "Default 0");
  c.choice("--route", a.route, {"auto", "gram", "qr"},
           "Of the deterministic methods: gram is fast, qr is accurate");
  c.add("--mode-order", a.mode_order, "K[,K...]", "For st-hosvd; default: the cheapest");
  c.add("--uncompressed", a.uncompressed, "K[,K...]", "Modes that keep their size");
  c.add("--hooi", a.options.hooi_sweeps, "N", "HOOI sweeps that refine the result");
  c.flag("--measure", a.options.measure_error,
         "Spend a pass to measure an error that would be only a bound");
}

void add_coders(CLI::App& app, Arguments& a) {
  Command repack(
      app, a, "repack", "Code the large variables of a file that stays NetCDF or HDF5",
      "  pintuck repack run.nc -o small.nc --psnr 60\n"
      "  pintuck repack run.nc -o small.nc --tol 1e-3 --var T:max-error=0.05 --var PS:exact\n"
      "  pintuck repack *.nc -o small/ --var 'T*:max-error=0.05' --var 'q*:rel-error=0.01'\n"
      "Readers need pintuck's HDF5 filter: put its lib/hdf5 in HDF5_PLUGIN_PATH.");
  repack.add("INPUT", a.input.paths, "", "NetCDF or HDF5 files")->required();
  repack.output(
      "The NetCDF-4 or HDF5 file to write, or a folder; there, finished files are skipped");
  repack.flag("--dry-run", a.dry_run, "Show what would be coded and why, and write nothing");
  repack.errors();
  repack.coder_options();
  repack
      .add("--var", a.input.variables, "NAME[:TARGET]",
           "A name or a pattern, with such as rmse=E or exact; with a bare name, only the named "
           "are coded")
      ->allow_extra_args(false);
  repack.memory();
  repack.json();

  Command append(app, a, "append", "Add time steps to a series, or start one",
                 "  pintuck append run.ptk step0.npy --rmse 1e-3\n"
                 "  pintuck append run.ptk step1.npy step2.npy");
  append.add("SERIES", a.archive, "", "A .ptk file; the first call creates it, and needs a target")
      ->required();
  append.errors();
  append.add("--time", a.time, "T", "Of the one step; default: a NetCDF step's own");
  append.add("--after", a.after, "N", "Drop all but the first N steps before appending");
  append.flag("--no-reuse", a.no_reuse,
              "Search anew for each input, whatever the one before chose");
  append.coder_options();
  append.memory();
  append.json();
  append.inputs("One step each: .npy, NetCDF, HDF5, MATLAB 7.3 or raw");
  append.keep_type();

  Command recover(app, a, "recover", "Save the intact steps of a damaged series",
                  "  pintuck recover run.ptk -o saved.ptk");
  recover.add("SERIES", a.archive, "", "The damaged series, which is not changed")->required();
  recover.output("The series to write")->required();
}

void add_readers(CLI::App& app, Arguments& a) {
  Command decompress(app, a, "decompress", "Write the data, or a slice of it",
                     "  pintuck decompress winds.h5 -o winds.nc\n"
                     "  pintuck decompress winds.h5 --slice 0:10,:,3 -o part.npy");
  decompress.archive();
  decompress.output("Ends in .npy, .nc, .h5 or .raw")->required();
  decompress.add("--slice", a.slice, "SLICE", "As in NumPy, such as 0:10,::2,-1");
  decompress.choice("--order", a.input.order, {"C", "F"},
                    "Of .raw output; default: that of a raw input, else C");
  decompress.memory();

  Command verify(app, a, "verify", "Measure an archive's error against the input",
                 "  pintuck verify winds.h5 winds.nc --var UWND\n  pintuck verify winds.ptk "
                 "winds.nc --plot error.svg\n  pintuck verify repacked.nc original.nc");
  verify.archive();
  verify.add("--plot", a.plot, "FILE.svg",
             "Draw a slice, its error, and the error's histogram and spectrum");
  verify.force();
  verify.memory();
  verify.json();
  verify.inputs();

  Command info(app, a, "info", "Describe an archive, or estimate how far other data would compress",
               "  pintuck info winds.h5 --plot spectra.svg\n  pintuck info winds.nc");
  info.add("FILE", a.archive, "", "An archive, a repacked file, or uncompressed data")->required();
  info.add("--var", a.input.variables, "NAME", "Of uncompressed data: only this variable")
      ->allow_extra_args(false);
  info.add("--shape", a.input.shape, "N[,N...]", "Of raw binary");
  info.add("--dtype", a.input.dtype, "TYPE", "Of raw binary");
  info.add("--plot", a.plot, "FILE.svg", "Draw the singular values and the cuts");
  info.force();
  info.json();
}

bool is_one_archive(const std::vector<std::string>& paths) {
  try {
    return paths.size() == 1 && is_an_archive(paths[0]);
  } catch (const Error&) {
    return false;  // Opening it as an input tells the cause.
  }
}

void add_converters(CLI::App& app, Arguments& a) {
  Command recompress(app, a, "recompress",
                     "Truncate an archive further, or decompose a coded one or a series",
                     "  pintuck recompress winds.h5 --tol 0.2 -o smaller.h5\n"
                     "  pintuck recompress run.ptk --tol 1e-2 --memory 2G -o run.h5\n"
                     "  pintuck recompress field.h5 --format htucker --tol 1e-2 -o tree.h5");
  recompress.archive();
  recompress.output("The archive to write")->required();
  recompress.target();
  recompress.memory();
  recompress.json();

  Command generate(
      app, a, "generate", "Write a test tensor",
      "  pintuck generate paper-tucker --shape 15,15,15,15,15,15 -o paper.npy\n"
      "  pintuck generate low-rank --shape 512x512x512 --ranks 32 --noise 1e-4 -o b.npy");
  generate.add("KIND", a.kind, "", "What to make")
      ->required()
      ->check(CLI::IsMember({"paper-tucker", "paper-htucker", "low-rank", "noise", "spot"}));
  generate.add("--shape", a.input.shape, "N[,N...]", "Its shape")->required();
  generate.output("Ends in .npy, .nc, .h5 or .raw")->required();
  generate.add("--ranks", a.ranks, "R[,R...]", "Of paper-tucker and low-rank; default 5");
  generate.add("--noise", a.noise, "E", "Of low-rank, relative to its norm");
  generate.add("--seed", a.options.seed, "N", "Default 0");
  generate.choice("--dtype", a.input.dtype, {"float64", "float32"}, "Default float64");

  Command importer(app, a, "import", "Make an archive of TuckerMPI's result files",
                   "  pintuck import compressed/sthosvd -o run.h5");
  importer.add("PREFIX", a.prefix, "", "What comes before _core.mpi")->required();
  importer.output("The archive to write")->required();
  importer.add("--shape", a.input.shape, "N[,N...]", "If there is no size file");

  Command exporter(app, a, "export", "Write an archive as TuckerMPI's result files",
                   "  pintuck export run.h5 -o compressed/sthosvd");
  exporter.archive();
  exporter.add("-o,--output", a.prefix, "PREFIX", "What comes before _core.mpi")->required();
  exporter.force();
}

}  // namespace

std::optional<int> parse_arguments(int argc, char** argv, bool print, Arguments& arguments) {
  CLI::App app("Compresses arrays within an error bound, or into the Tucker or H-Tucker format.",
               "pintuck");
  app.set_version_flag("--version", "pintuck " PINTUCK_VERSION);
  app.require_subcommand(0, 1);
  app.get_formatter()->column_width(34);
  app.footer(
      "Examples:\n"
      "  pintuck compress winds.nc --var UWND --tol 0.1 -o winds.h5\n"
      "  pintuck verify winds.h5 winds.nc\n"
      "  pintuck decompress winds.h5 --slice 0:12 -o first_year.nc\n"
      "Each subcommand has its own --help. Exit status: 0 done, 1 failed, 2 wrong usage.");
  add_compress(app, arguments);
  add_coders(app, arguments);
  add_readers(app, arguments);
  add_converters(app, arguments);
  try {
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) throw CLI::RequiredError("A subcommand");
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return print ? app.exit(error) : 0;
    if (print) std::cerr << "pintuck: " << io::printable(error.what()) << " (see --help)\n";
    return 2;
  }
  const CLI::App& command = *app.get_subcommands()[0];
  arguments.command = command.get_name();
  if (arguments.command == "compress" && is_one_archive(arguments.input.paths)) {
    std::string other = "recompress";
    std::vector<char*> words(argv, argv + argc);
    *std::find(words.begin(), words.end(), std::string_view("compress")) = other.data();
    if (print) std::cerr << "pintuck: the input is an archive, so this runs recompress\n";
    return parse_arguments(argc, words.data(), print, arguments = {});
  }
  if (arguments.command == "compress" && command.count("--scale-mode") > 0 &&
      arguments.scaling.empty()) {
    if (print) std::cerr << "pintuck: --scale-mode needs --scale\n";
    return 2;
  }
  return std::nullopt;
}

}  // namespace pintuck::cli
