#include "cli/request.hpp"

#include <filesystem>

#include "cli/words.hpp"
#include "pintuck/text.hpp"

namespace pintuck::cli {
namespace {

std::optional<Target> error_in(const std::string& assignments) {
  const Coding own = parse_coding(assignments);
  if (to_string(Coding{Ranks(), own.options}).empty()) return own.target;
  throw InvalidArgument("'" + assignments +
                        "' is no target; options such as --keep apply to all variables");
}

}  // namespace

Extents integers_in(const std::string& list, const char* option) {
  return list.empty() ? Extents{} : io::parse_integers(list, option);
}

Options options_of(const Arguments& arguments) {
  Options options = arguments.options;
  options.method = method_from_string(arguments.method);
  options.sample_rule =
      arguments.sample_rule == "power" ? SampleRule::order_power : SampleRule::mode_size;
  if (arguments.route != "auto") options.route = arguments.route == "qr" ? Route::qr : Route::gram;
  options.sample_counts = integers_in(arguments.sample_counts, "--sample-counts");
  if (!arguments.mode_order.empty())
    options.mode_order = io::parse_modes(arguments.mode_order, "--mode-order");
  if (!arguments.uncompressed.empty())
    options.uncompressed = io::parse_modes(arguments.uncompressed, "--uncompressed");
  options.effort = effort_from_string(arguments.effort);
  if (arguments.no_reuse) options.reuse = false;
  for (const std::string& values : arguments.keep) {
    for (const double value : parse_coding("keep=" + values).options.keep)
      options.keep.push_back(value);
  }
  options.block = integers_in(arguments.block, "--block");
  return options;
}

RawOrder order_of(const Arguments& arguments) {
  if (arguments.input.order.empty()) return RawOrder::usual;
  return arguments.input.order == "F" ? RawOrder::first_fastest : RawOrder::last_fastest;
}

Parameters parameters_of(const Arguments& arguments) {
  const InputArguments& input = arguments.input;
  const int ways = (input.paths.empty() ? 0 : 1) + (input.list.empty() ? 0 : 1) +
                   (arguments.parameter_file.empty() ? 0 : 1);
  if (ways != 1)
    throw InvalidArgument("give exactly one of INPUT, --input-list and --parameter-file");
  if (!input.list.empty() && input.shape.empty())
    throw InvalidArgument("--input-list needs --shape");
  if (arguments.parameter_file.empty()) return std::nullopt;
  if (!input.shape.empty())
    throw InvalidArgument("the parameter file gives the shape, so --shape does not apply");
  return read_tuckermpi_parameters(arguments.parameter_file);
}

InputFiles files_of(const Arguments& arguments, const Parameters& parameters) {
  const InputArguments& input = arguments.input;
  InputFiles files{input.paths, input.variables};
  files.list = parameters ? parameters->input_list : input.list;
  files.raw_shape = parameters ? parameters->shape : integers_in(input.shape, "--shape");
  files.raw_type = input.dtype;
  files.raw_order = order_of(arguments);
  files.raw_offset = input.offset;
  files.missing = input.missing;
  files.join = input.join;
  files.keep_type = input.keep_type;
  return files;
}

Target target_of(const Arguments& arguments, const Parameters& parameters) {
  const Target& errors = arguments.errors;
  if (errors.bounds_the_error() && !errors.tolerance) {
    if (!arguments.max_ranks.empty()) throw InvalidArgument("--max-ranks needs --tol");
    return errors;
  }
  const bool from_file = parameters && !errors.tolerance && arguments.ranks.empty();
  if (const auto tolerance = from_file ? parameters->tolerance : errors.tolerance)
    return Tolerance(*tolerance, integers_in(arguments.max_ranks, "--max-ranks"));
  if (!arguments.max_ranks.empty()) throw InvalidArgument("--max-ranks needs --tol");
  if (from_file) return Ranks(parameters->ranks);
  if (arguments.ranks.empty())
    throw InvalidArgument(
        "give --tol or --ranks, or for a .ptk output --rmse, --psnr, --max-error, --rel-error or "
        "--ratio");
  return Ranks(integers_in(arguments.ranks, "--ranks"));
}

std::optional<Target> error_of(const Arguments& arguments) {
  if (arguments.errors.bounds_the_error()) return target_of(arguments);
  return std::nullopt;
}

RepackRequest repack_request_of(const Arguments& arguments) {
  const std::optional<Target> for_all = error_of(arguments);
  RepackRequest request{for_all, {}, options_of(arguments), arguments.input.paths.size() > 1};
  for (const std::string& given : arguments.input.variables) {
    // A name may hold a colon too.
    const std::size_t colon = given.rfind(':');
    const std::string own = colon == std::string::npos ? "" : given.substr(colon + 1);
    if (own == "exact" || own.find('=') != std::string::npos) {
      request.variables[given.substr(0, colon)] = own == "exact" ? std::nullopt : error_in(own);
      continue;
    }
    if (!for_all)
      throw InvalidArgument("'" + given +
                            "' has no target; give one for all, or such as NAME:rmse=0.1");
    request.variables[given] = for_all;
    request.target.reset();
  }
  if (!for_all && request.variables.empty())
    throw InvalidArgument(
        "give --tol, --rmse, --psnr, --max-error, --rel-error or --ratio, or --var NAME:TARGET");
  return request;
}

Weights weights_of(const Context& context, const Arguments& arguments, const Extents& shape) {
  Weights weights(arguments.weights.empty() ? 0 : shape.size());
  for (const std::string& given : arguments.weights) {
    const std::size_t colon = given.find(':');
    const std::string name = colon == std::string::npos ? "" : given.substr(colon + 1);
    const Extents mode =
        name.empty() ? Extents() : integers_in(given.substr(0, colon), "--weights");
    if (mode.size() != 1 || mode[0] < 0 || mode[0] >= static_cast<Index>(shape.size()))
      throw InvalidArgument(
          text("--weights takes MODE:FILE.npy or MODE:VARIABLE, with a mode from 0 to ",
               shape.size() - 1, ", got '", given, "'"));
    if (!weights[mode[0]].empty())
      throw InvalidArgument(text("--weights names mode ", mode[0], " twice"));
    const bool is_a_file =
        std::filesystem::path(name).extension() == ".npy" || arguments.input.paths.empty();
    const Input list(
        context, is_a_file ? InputFiles{{name}} : InputFiles{{arguments.input.paths[0]}, {name}});
    if (list.shape() != Extents{shape[mode[0]]})
      throw InvalidArgument(text("mode ", mode[0], " needs a list of ", shape[mode[0]],
                                 " weights, but '", name, "' has the shape ",
                                 join(list.shape(), "x")));
    context.together([&] { weights[mode[0]] = list.values(); });
  }
  return weights;
}

std::optional<Tree> tree_of(const Arguments& arguments, int order) {
  const bool tree_method =
      arguments.method == "sub-r-rtl" || arguments.method == "rtl" || arguments.method == "ltr";
  if (arguments.format == "tucker" && !arguments.tree.empty())
    throw InvalidArgument("--tree needs --format htucker");
  if (arguments.format == "tucker" ||
      (arguments.format.empty() && !tree_method && arguments.tree.empty()))
    return std::nullopt;
  if (arguments.tree.empty() || arguments.tree == "balanced") return Tree::balanced(order);
  return arguments.tree == "linear" ? Tree::linear(order) : Tree::parse(arguments.tree);
}

Request request_of(const Arguments& arguments, const Parameters& parameters, int order) {
  Request request{target_of(arguments, parameters), options_of(arguments),
                  tree_of(arguments, order), arguments.scaling, arguments.scale_mode};
  if (!parameters) return request;
  Options& options = request.options;
  if (options.mode_order.empty() && !request.tree) options.mode_order = parameters->mode_order;
  if (options.route == Route::automatic && parameters->by_qr) options.route = Route::qr;
  if (request.scaling.empty()) {
    request.scaling = parameters->scaling;
    request.scale_mode = parameters->scale_mode;
    request.least_scale = request.scaling == "standard" ? parameters->least_deviation : 0;
  }
  request.tuckermpi_prefix = parameters->result_prefix;
  return request;
}

}  // namespace pintuck::cli
