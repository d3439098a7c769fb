#include "cli/request.hpp"

#include "pintuck/core/error.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::cli {
namespace {

detail::Target target_with(Arguments arguments,
                           const std::optional<detail::Parameters>& parameters) {
  if (parameters && !arguments.tolerance && arguments.ranks.empty()) {
    arguments.tolerance = parameters->tolerance;
    arguments.ranks = detail::join(parameters->ranks, ",");
  }
  return target_of(arguments);
}

Options options_of(const Arguments& arguments) {
  Options options = arguments.options;
  options.method = method_from_string(arguments.method);
  options.sample_rule =
      arguments.sample_rule == "power" ? SampleRule::order_power : SampleRule::mode_size;
  if (arguments.route != "auto") options.route = arguments.route == "qr" ? Route::qr : Route::gram;
  if (!arguments.sample_counts.empty())
    options.sample_counts = detail::parse_integers(arguments.sample_counts, "--sample-counts");
  if (!arguments.mode_order.empty())
    options.mode_order = detail::parse_modes(arguments.mode_order, "--mode-order");
  if (!arguments.uncompressed.empty())
    options.uncompressed = detail::parse_modes(arguments.uncompressed, "--uncompressed");
  return options;
}

}  // namespace

Request::Request(const Arguments& arguments, const std::optional<detail::Parameters>& parameters,
                 const Extents& shape)
    : target(target_with(arguments, parameters)),
      options(options_of(arguments)),
      scaling(arguments.scaling),
      scale_mode(arguments.scale_mode) {
  const int order = detail::count(shape);
  const bool tree_method = options.method == Method::sub_r_rtl || options.method == Method::rtl ||
                           options.method == Method::ltr;
  if (arguments.format == "htucker" ||
      (arguments.format.empty() && (tree_method || !arguments.tree.empty()))) {
    tree = detail::tree_for(shape, tree_of(arguments, order));
  } else if (!arguments.tree.empty()) {
    detail::reject("--tree needs --format htucker");
  }
  if (parameters) {
    if (options.mode_order.empty() && !tree) options.mode_order = parameters->mode_order;
    if (options.route == Route::automatic && parameters->by_qr) options.route = Route::qr;
    if (scaling.empty()) {
      scaling = parameters->scaling;
      scale_mode = parameters->scale_mode;
      least_scale = scaling == "standard" ? parameters->least_deviation : 0;
    }
    result_prefix = parameters->result_prefix;
  }
  if (arguments.output.empty() && result_prefix.empty())
    detail::reject("give the archive to write with -o");
  if (tree && !result_prefix.empty())
    detail::reject(
        "the parameter file asks for TuckerMPI's result files, which have no htucker format");
  detail::check_modes({scale_mode}, order, "--scale-mode");
  if (tree) {
    detail::check_htucker_request(shape, target, *tree, options);
  } else {
    detail::check_tucker_request(shape, target, options);
  }
}

detail::Model<double> Request::decompose(Source& source, const detail::Target& aim,
                                         const Options& how) const {
  if (tree) return {detail::decompose_htucker(source, aim, *tree, how)};
  return {detail::decompose_tucker(source, aim, how)};
}

}  // namespace pintuck::cli
