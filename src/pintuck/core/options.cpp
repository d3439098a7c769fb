#include "pintuck/core/options.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "pintuck/core/error.hpp"
#include "pintuck/core/target.hpp"

namespace pintuck {
namespace {

constexpr std::array method_names{"auto",     "sub-r-hosvd", "r-hosvd", "rhkron", "hosvd",
                                  "st-hosvd", "sub-r-rtl",   "rtl",     "ltr",    "cross"};

void check_positive(const Extents& values, const char* what) {
  for (const Index value : values) {
    if (value < 1) detail::reject(what, " must be at least 1, got ", detail::join(values, ","));
  }
}

}  // namespace

std::string to_string(Method method) { return method_names.at(static_cast<std::size_t>(method)); }

Method method_from_string(const std::string& name) {
  std::string known;
  for (std::size_t i = 0; i < method_names.size(); ++i) {
    if (name == method_names[i]) return static_cast<Method>(i);
    known += std::string(i == 0 ? "" : ", ") + method_names[i];
  }
  detail::reject("unknown method '", name, "'; the methods are ", known);
}

namespace detail {

void check_modes(const Modes& modes, int order, const char* what) {
  for (const int mode : modes) {
    if (mode < 0 || mode >= order) {
      reject(what, " names mode ", mode, ", but the modes are 0 to ", order - 1);
    }
    if (std::count(modes.begin(), modes.end(), mode) > 1) {
      reject(what, " names mode ", mode, " twice");
    }
  }
}

void check_extents(const Extents& shape) {
  const int order = count(shape);
  if (order < 1 || order > max_order) reject("the order must be 1 to ", max_order, ", got ", order);
  check_positive(shape, "every extent");
}

void check_shape(const Extents& shape) {
  check_extents(shape);
  product(shape);
}

void check_size_for_a_pass(const Extents& shape) {
  if (saturating_product(shape) > Index{1} << 58)
    reject("the shape ", shape_text(shape),
           " has more entries than can be read; the method cross needs only a few of them");
}

std::string describe(const Target& target, const Options& o) {
  const auto list = [](const auto& values) {
    return join(Extents(values.begin(), values.end()), ",");
  };
  std::ostringstream stream;
  stream.precision(17);
  stream << "ranks " << list(target.ranks) << ", " << to_string(Coding{target, o})
         << (target.best_effort ? " or best effort" : "") << ", method " << to_string(o.method)
         << ", samples " << o.samples.value_or(0) << " by rule " << static_cast<int>(o.sample_rule)
         << " or " << list(o.sample_counts) << ", oversample " << o.oversample << ", power "
         << o.power.value_or(-1) << ", seed " << o.seed << ", route " << static_cast<int>(o.route)
         << ", mode order " << list(o.mode_order) << ", uncompressed " << list(o.uncompressed)
         << ", HOOI " << o.hooi_sweeps << (o.measure_error ? ", measured" : "")
         << (o.per_step ? ", per step" : "") << (o.missing ? ", missing entries" : "");
  if (!o.weights.empty())
    stream << ", weights of the whole tensor with the hash " << hash_of(o.weights);
  if (is_scaled(o))
    stream << ", scaling " << o.scaling << " " << hash_of({o.scales}) << " of mode "
           << o.scale_mode;
  if (o.max_evaluations != Options().max_evaluations)
    stream << ", at most " << o.max_evaluations << " evaluations";
  for (const Extents& point : o.start_points) stream << ", start " << list(point);
  return stream.str();
}

void check_request(const Extents& shape, const Target& target, const Options& options) {
  check_extents(shape);
  const int order = count(shape);
  check_positive(target.ranks, "every rank");
  check_positive(options.sample_counts, "every sample count");
  if (kind_of(target) > 1)
    reject(in_words(target), " needs a coded stream: use encode, or an output that ends in .ptk");
  if (!options.keep.empty() || options.keep_sum || !options.block.empty())
    reject("kept values, a kept sum and blocks need a coded stream with an error as its target");
  if (options.per_step) reject("per_step is an option of an IncrementalTucker only");
  if (!target.tolerance && target.ranks.empty()) reject("no ranks were given");
  if (target.tolerance && !(*target.tolerance > 0 && *target.tolerance < 1)) {
    reject("the tolerance must lie between 0 and 1, got ", *target.tolerance);
  }
  if (options.samples && !(*options.samples > 0 && std::isfinite(*options.samples))) {
    reject("the sample factor must be positive, got ", *options.samples);
  }
  constexpr Index most_oversampling = 1 << 20;
  if (options.oversample < 0 || options.oversample > most_oversampling) {
    reject("oversampling must be 0 to ", most_oversampling, ", got ", options.oversample);
  }
  if (options.power.value_or(0) < 0) reject("power steps must be 0 or more, got ", *options.power);
  if (options.hooi_sweeps < 0) reject("HOOI sweeps must be 0 or more, got ", options.hooi_sweeps);
  check_modes(options.uncompressed, order, "the list of uncompressed modes");
  check_modes(options.mode_order, order, "the mode order");
  if (!options.mode_order.empty() && count(options.mode_order) != order) {
    reject("the mode order lists ", options.mode_order.size(), " modes, but there are ", order);
  }
  if (options.method != Method::cross &&
      (!options.start_points.empty() || options.max_evaluations != Options().max_evaluations))
    reject("max_evaluations and start_points are options of the method cross only");
  check_weights(shape, options.weights);
  if (!is_scaled(options)) return;
  check_scaling(options.scaling, options.scale_mode, order);
  if (options.scales.empty()) return;
  if (!options.scaling.empty()) reject("give a kind of scaling or the scales, and not both");
  if (const Index n = shape[options.scale_mode]; count(options.scales) != n)
    reject("mode ", options.scale_mode, " needs ", n, " scales, got ", options.scales.size());
  for (const double scale : options.scales) {
    if (!(scale > 0 && scale < HUGE_VAL))
      reject("a scale must be positive and finite, got ", scale);
  }
}

void check_scaling(const std::string& kind, int mode, int order) {
  if (!kind.empty() && kind != "max" && kind != "minmax" && kind != "standard")
    reject("the scaling must be max, minmax or standard, got '", kind, "'");
  check_modes({mode}, order, "the scaling");
}

void check_same_shape(const Extents& a, const Extents& b) {
  if (a != b) reject("the shapes ", shape_text(a), " and ", shape_text(b), " differ");
}

void check_ttm(const Extents& shape, int mode, const Extents& matrix) {
  check_modes({mode}, count(shape), "the product");
  if (matrix.size() != 2 || matrix[0] < 1 || matrix[1] != shape[mode]) {
    reject("mode ", mode, " needs a matrix of ", shape[mode], " columns, got one of shape ",
           shape_text(matrix));
  }
}

bool any_lowered(const Extents& asked, const Extents& ranks) {
  for (int i = 0; i < count(ranks); ++i) {
    if (ranks[i] < asked[asked.size() == 1 ? 0 : i]) return true;
  }
  return false;
}

Extents one_for_each(const Extents& values, int slots, const char* what, const char* slot) {
  if (count(values) == slots) return values;
  if (values.size() != 1) {
    reject("got ", values.size(), " ", what, " (", join(values, ","), ") for ", slots, " ", slot,
           "; give one for all or one for each");
  }
  return Extents(slots, values[0]);
}

}  // namespace detail
}  // namespace pintuck
