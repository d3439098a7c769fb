#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include "pintuck/core/domain.hpp"

namespace pintuck {

/// One rank for all, one for each mode (Tucker), or one for each node below the root (H-Tucker).
struct Ranks {
  Extents values;

  explicit Ranks(Extents ranks) : values(std::move(ranks)) {}
  template <class... Integers, std::enable_if_t<(std::is_integral_v<Integers> && ...), int> = 0>
  explicit Ranks(Integers... ranks) : values{static_cast<Index>(ranks)...} {}
};

/// A bound on the relative error in the Frobenius norm.
struct Tolerance {
  double value;
  Extents max_ranks;  ///< counted like Ranks; empty for no cap
  /// Return the best result, with `tolerance_met` false, instead of throwing ToleranceNotMet.
  bool best_effort = false;

  explicit Tolerance(double error, Extents cap = {}) : value(error), max_ranks(std::move(cap)) {}
};

/// Targets for coded streams only, in the data's units: a bound on every entry, and on the root
/// mean square.
struct MaxError {
  double value;
  explicit MaxError(double bound) : value(bound) {}
};
struct Rmse {
  double value;
  explicit Rmse(double bound) : value(bound) {}
};
/// 20 log10 of the valid entries' range over the RMSE, in decibels.
struct Psnr {
  double value;
  explicit Psnr(double least) : value(least) {}
};

/// Every entry is within `value` times its own size, or within `absolute` if that is more.
struct RelativeError {
  double value;
  std::optional<double> absolute;
  explicit RelativeError(double bound, std::optional<double> near_zero = {})
      : value(bound), absolute(near_zero) {}
};
/// The least error at which the stream is this many times smaller than the values.
struct Ratio {
  double value;
  explicit Ratio(double least) : value(least) {}
};

/// How long the coder may search for fewer bytes. `standard` is called "default" in text.
enum class Effort { fast, standard, best };

enum class Method {
  automatic,
  sub_r_hosvd,
  r_hosvd,
  rhkron,
  hosvd,
  st_hosvd,
  sub_r_rtl,
  rtl,
  ltr,
  cross
};

/// How the deterministic methods find singular vectors.
enum class Route { automatic, gram, qr };

/// What `Options::samples`, the paper's alpha, multiplies.
enum class SampleRule {
  mode_size,    ///< alpha n fibers, with n the longest mode of the node
  order_power,  ///< alpha^(d-2) times the node's number of rows
};

struct Options {
  Method method = Method::automatic;
  std::optional<double> samples;
  SampleRule sample_rule = SampleRule::mode_size;
  Extents sample_counts;  ///< fibers, counted like Ranks; overrides `samples`
  Index oversample = 5;
  std::optional<int> power;  ///< 1 for the default method, 0 for the published ones
  std::uint64_t seed = 0;
  Route route = Route::automatic;
  Modes mode_order;    ///< for ST-HOSVD; empty chooses one by cost
  Modes uncompressed;  ///< Tucker modes that keep their full size
  int hooi_sweeps = 0;
  /// Spend a pass on the residual when the error would otherwise be only a bound.
  bool measure_error = false;

  // These are for coded streams only.
  Effort effort = Effort::standard;
  std::vector<double> keep = {};  ///< entries that equal one of these come back exactly
  bool keep_sum = false;          ///< the total of the valid entries is right to rounding
  Extents block = {};  ///< the shape of the blocks; one extent for all, or one for each mode

  /// For an IncrementalTucker only: the tolerance holds for every step against its own norm.
  bool per_step = false;

  // These are for decompositions only.
  /// The squared norm counts each entry times one weight for each of its indices.
  Weights weights = {};
  bool missing = false;  ///< NaN is a missing entry, which is filled in and does not count
  /// Each slice of `scale_mode` is scaled by its "max", "minmax" or "standard" deviation, or
  /// divided by its own of `scales`. The error then counts in scaled units.
  std::string scaling = {};
  std::vector<double> scales = {};
  int scale_mode = 0;
  /// Is told, now and then, how many times the tensor has been read so far.
  std::function<void(double passes)> progress = {};

  // These are for Method::cross only.
  Index max_evaluations = 10'000'000;
  /// Indices of features that random samples might miss.
  std::vector<Extents> start_points = {};

  /// For coded streams: keep each block's choices from one array to the next, while they fit. The
  /// bytes then depend on the earlier arrays. Unless it is set, a Series does and an Encoder not.
  std::optional<bool> reuse = {};
};

/// The names of the command line: "auto", "sub-r-hosvd" and so on.
std::string to_string(Method method);
Method method_from_string(const std::string& name);

/// Any of the targets above, for a function that takes several. With a tolerance, the ranks are the
/// cap.
struct Target {
  Extents ranks;
  std::optional<double> tolerance;
  bool best_effort = false;
  std::optional<double> max_error;
  std::optional<double> rmse;
  std::optional<double> psnr;
  std::optional<double> rel_error;
  std::optional<double> ratio;

  // NOLINTBEGIN(google-explicit-constructor)
  Target(const Ranks& fixed) : ranks(fixed.values) {}
  Target(const Tolerance& bound)
      : ranks(bound.max_ranks), tolerance(bound.value), best_effort(bound.best_effort) {}
  Target(const MaxError& bound) : max_error(bound.value) {}
  Target(const Rmse& bound) : rmse(bound.value) {}
  Target(const Psnr& bound) : psnr(bound.value) {}
  Target(const RelativeError& bound) : max_error(bound.absolute), rel_error(bound.value) {}
  Target(const Ratio& least) : ratio(least.value) {}
  // NOLINTEND(google-explicit-constructor)

  bool bounds_the_error() const {
    return tolerance || max_error || rmse || psnr || rel_error || ratio;
  }
};

namespace detail {

/// The name that the first release's signatures showed.
using Target = pintuck::Target;

/// Throws InvalidArgument for a value that no method accepts on a tensor of this shape.
void check_request(const Extents& shape, const Target& target, const Options& options);

inline bool is_scaled(const Options& options) {
  return !options.scaling.empty() || !options.scales.empty();
}
/// Throws unless the kind is empty, max, minmax or standard.
void check_scaling(const std::string& kind, int mode, int order);

/// Every value of a request as text, for comparing those of two ranks.
std::string describe(const Target& target, const Options& options);

/// Of a tensor that is only ever held in a format, and may have any number of entries.
void check_extents(const Extents& shape);
void check_shape(const Extents& shape);
/// For a method that reads every entry.
void check_size_for_a_pass(const Extents& shape);
/// `what` names the list in the error.
void check_modes(const Modes& modes, int order, const char* what);
void check_same_shape(const Extents& a, const Extents& b);
void check_ttm(const Extents& shape, int mode, const Extents& matrix);

/// Whether any rank ended up below the one asked for.
bool any_lowered(const Extents& asked, const Extents& ranks);

/// Expands "one for all" to `slots` values. `what` and `slot` name them in the error.
Extents one_for_each(const Extents& values, int slots, const char* what, const char* slot);

}  // namespace detail
}  // namespace pintuck
