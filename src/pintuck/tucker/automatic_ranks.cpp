#include <algorithm>
#include <cmath>

#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/kernels/ttm_plan.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/source/spread_source.hpp"
#include "pintuck/tucker/automatic.hpp"

namespace pintuck::detail {
namespace {

/// The excess error of a sampled basis falls like rank / fibers. Take many fibers while they are
/// cheap beside the pass, and never so few that the basis is poor.
Index default_fibers(Index entries, Index extent, Index width) {
  // A gathered entry costs tens of streamed ones, and the pass grows with the width.
  constexpr Index entries_per_gathered = 200;
  constexpr Index work_per_gathered = 400;
  constexpr Index gathered_in_cache = Index{1} << 18;
  // Beyond this many fibers for each column, the excess error hardly falls.
  constexpr Index most_per_column = 40;
  const Index affordable =
      std::max(entries / entries_per_gathered,
               std::min(entries * width / work_per_gathered, gathered_in_cache)) /
      extent;
  return std::clamp(affordable, fibers_per_column * width, most_per_column * width);
}

/// The sample of a long mode can cost more than leaving that mode out of the projection and finding
/// its basis from the small result. Returns the mode for which that saves most, or -1.
int mode_to_defer(const Extents& shape, const Extents& ranks, const Extents& fibers,
                  Index oversample) {
  const auto real = [](Index value) { return static_cast<double>(value); };
  const auto projection_flops = [&](const Extents& to) {
    Modes modes;
    for (int k = 0; k < count(shape); ++k) {
      if (to[k] < shape[k]) modes.push_back(k);
    }
    constexpr double flops_hidden_by_a_read = 16;
    return std::max(ttm_flops(shape, to, cheapest_order(shape, to, modes)),
                    flops_hidden_by_a_read * real(product(shape)));
  };
  int best = -1;
  // A saving that small is not worth giving up the modes' independence.
  constexpr double least_flops_saved = 1e7;
  constexpr double least_fraction_saved = 0.05;
  // For each entry of a sample, in flops: gathering it, and each column of the range finder.
  constexpr double gathering = 400;
  constexpr double sketching = 12;
  double best_saving = std::max(least_flops_saved, least_fraction_saved * projection_flops(ranks));
  for (int k = 0; k < count(shape); ++k) {
    Extents partly = ranks;
    partly[k] = shape[k];
    const Index columns = product(partly) / shape[k];
    if (ranks[k] == shape[k] || columns > fibers[k]) continue;
    const double per_column =
        real(shape[k]) * (gathering + sketching * real(ranks[k] + oversample));
    const bool in_place = fibers[k] >= product(shape) / shape[k];
    const double saving = in_place ? 1e30 * real(shape[k])
                                   : per_column * real(fibers[k] - columns) -
                                         (projection_flops(partly) - projection_flops(ranks));
    if (saving <= best_saving) continue;
    best = k;
    best_saving = saving;
  }
  return best;
}

/// Whether the error is no worse than the spectra foretold.
template <class T>
bool as_predicted(const TuckerData<T>& projected, const std::vector<Basis<T>>& bases) {
  double predicted = 0;
  double seen = projected.error.squared_norm();
  for (const Basis<T>& basis : bases) {
    predicted += basis.lost();
    if (!basis.spectrum.squares.empty()) seen = std::min(seen, basis.spectrum.total());
  }
  const double error = projected.error.least_squared_distance();
  // In noise every spectrum predicts a large error, and only the norm shows a missed feature.
  const double unseen = projected.error.squared_norm() - seen;
  const bool explains_the_error = unseen > 0.4 * error && unseen < 2 * error;
  const bool beyond_chance = unseen > 0.5 * seen;
  // A basis fits its own sample better than the rest, but not by more than this.
  constexpr double usual_excess = 1.5;
  return error == 0 ||
         (error <= usual_excess * predicted && !(explains_the_error && beyond_chance));
}

/// A core that is one long fiber is its own basis, once it has unit length.
template <class T>
bool normalize_lone_fiber(Device<T>& device, TuckerData<T>& result, int mode, Index rank) {
  const Tensor<T> fiber = result.core.reshaped({result.core.size(), 1});
  if (rank > 1 || fiber.rows() != result.shape[mode]) return false;
  const double length = std::sqrt(device.squared_norm(fiber));
  if (length * length < smallest_safe_square<T>) return false;
  // A factor's storage must have its own rows, as the core's has if this mode is the first.
  Tensor<T>& factor = result.factors[mode] =
      mode == 0 ? fiber : device.allocate("pintuck::basis", fiber.extents);
  device.combine(Combine::assign, static_cast<T>(1 / length), fiber, factor);
  const Tensor<T> sign = device.fix_signs(factor);
  result.core =
      device.allocate("pintuck::core", Extents(result.shape.size(), 1), result.core.layout());
  device.combine(Combine::assign, static_cast<T>(length), sign, result.core.reshaped({1}));
  result.report.singular_values[mode] = {length};
  return true;
}

/// Finds the basis of a mode that the projection left whole, from the small result.
template <class T>
void reduce_deferred(Source<T>& source, TuckerData<T>& result, int mode, Index rank,
                     const Options& options) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::bases");
  // Its factor will be as large as it is.
  if (product(result.ranks()) == result.shape[mode]) result.gather_core(device);
  if (result.tiling || !normalize_lone_fiber(device, result, mode, rank)) {
    SpreadSource<T> small(device, result.spread_core());
    const Basis<T> basis =
        sketched_basis(small.get(), {mode}, rank, default_settings(options),
                       {options.seed, static_cast<std::uint32_t>(mode), range_sketch});
    result.factors[mode] = basis.vectors;
    result.report.singular_values[mode] = basis.spectrum.singular_values();
    result.set_core(ttm(device, result.spread_core(), mode, basis.vectors.transposed()));
  }
  result.set_error(device, result.error.squared_norm());
  broadcast(source, result);
}

/// A mode of the core holds no more directions than the other modes have entries, so projecting on
/// many more vectors only costs time. Cuts such a basis short.
template <class T>
std::vector<Basis<T>> useful_parts(std::vector<Basis<T>> bases, const Extents& ranks,
                                   Index oversample) {
  for (int k = 0; k < count(bases); ++k) {
    const Index useful = product(ranks) / ranks[k] + std::max<Index>(oversample, 5);
    Tensor<T>& vectors = bases[k].vectors;
    if (!vectors.absent() && 2 * useful <= vectors.columns()) vectors = vectors.slice(1, 0, useful);
  }
  return bases;
}

/// Gives the result the whole bases, with zeros in the core for the vectors that were not used.
template <class T>
void pad_to(Device<T>& device, TuckerData<T>& result, const std::vector<Basis<T>>& bases) {
  Extents ranks = result.ranks();
  for (int k = 0; k < count(bases); ++k) {
    if (bases[k].vectors.absent()) continue;
    result.factors[k] = bases[k].vectors;
    ranks[k] = bases[k].vectors.columns();
  }
  if (ranks == result.ranks()) return;
  const Tensor<T> used = gathered(device, result.spread_core());
  result.tiling = {};
  result.core = device.zeros("pintuck::core", ranks, used.layout());
  device.copy(used, result.core.block(Box::whole(used.extents)));
}

}  // namespace

template <class T>
Attempt<T> sample_and_project(Source<T>& source, const Extents& ranks, const Options& options) {
  const Extents& shape = source.shape();
  const int order = source.order();
  const auto asked = [&](int k) { return requested_fibers(shape, {k}, options, k, order); };
  std::vector<Basis<T>> bases(order);
  if (source.size() <= small_tensor && !asked(0)) {
    return {truncate_to(source, project_on(source, bases), ranks), false};
  }

  Extents fibers(order);
  for (int k = 0; k < order; ++k) {
    fibers[k] =
        asked(k).value_or(default_fibers(source.size(), shape[k], ranks[k] + options.oversample));
  }
  const int deferred = asked(0) ? -1 : mode_to_defer(shape, ranks, fibers, options.oversample);
  const auto request = [&](int k) -> std::optional<SampleRequest> {
    if (ranks[k] >= shape[k] || k == deferred) return std::nullopt;
    return SampleRequest{{k}, {ranks[k], {}}, fibers[k], k};
  };
  bases = sampled_bases(source, order, request, default_settings(options), options.seed);

  const std::vector<Basis<T>> used = useful_parts(bases, ranks, options.oversample);
  Attempt<T> attempt{project_on(source, used), false};
  attempt.missed = !as_predicted(attempt.result, used);
  if (deferred >= 0) reduce_deferred(source, attempt.result, deferred, ranks[deferred], options);
  pad_to(source.device(), attempt.result, bases);
  return attempt;
}

template <class T>
TuckerData<T> repair(Source<T>& source, TuckerData<T> missed, const Options& options) {
  const Region<T> region(source.device(), "pintuck::repair");
  const Extents ranks = missed.ranks();
  Extents widths = ranks;
  for (Index& width : widths) width = fibers_per_column * (width + options.oversample);
  const std::vector<Basis<T>> bases = kronecker_bases(source, choices_for(ranks), widths, options);
  TuckerData<T> result = project_on(source, bases);
  int repairs = 1;
  if (!as_predicted(result, bases)) {
    result = {};
    result = st_hosvd(source, choices_for(ranks), options.route, options.mode_order);
    repairs = 2;
  }
  if (result.error.surely_above(missed.error.highest())) result = std::move(missed);
  result.report.repairs = repairs;
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                        \
  template Attempt<T> sample_and_project(Source<T>&, const Extents&, const Options&); \
  template TuckerData<T> repair(Source<T>&, TuckerData<T>, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
