#include <algorithm>

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/source/sketched_basis.hpp"
#include "pintuck/tucker/automatic.hpp"

namespace pintuck::detail {
namespace {

/// The excess error of a sampled basis falls like rank / fibers. Take many fibers while they are
/// cheap beside the pass, and never so few that the basis is poor.
Index default_fibers(Index entries, Index extent, Index width) {
  const Index affordable = std::max(entries / 200, std::min(entries / 16, Index{1} << 18)) / extent;
  return std::clamp(affordable, 10 * width, 40 * width);
}

/// Whether the error is no worse than the spectra foretold.
template <class T>
bool as_predicted(const TuckerData<T>& projected, const std::vector<Basis<T>>& bases) {
  double predicted = 0;
  double seen = projected.squared_norm();
  for (const Basis<T>& basis : bases) {
    predicted += basis.lost();
    if (!basis.spectrum.squares.empty()) seen = std::min(seen, basis.spectrum.total());
  }
  const double error = projected.fit.lower() * projected.squared_norm();
  // In noise every spectrum predicts a large error, and only the norm shows a missed feature.
  const bool unseen_energy = projected.squared_norm() - seen > std::max(0.4 * error, 0.5 * seen);
  return error == 0 || (error <= 1.5 * predicted && !unseen_energy);
}

/// Finds the basis of a mode that the projection left whole, from the small result.
template <class T>
void reduce_deferred(Source<T>& source, TuckerData<T>& result, int mode, Index rank,
                     const Options& options) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::bases");
  MemorySource<T> small(device, result.core);
  const Basis<T> basis =
      sketched_basis(small, {mode}, rank, default_settings(options),
                     {options.seed, static_cast<std::uint32_t>(mode), range_sketch});
  result.factors[mode] = basis.vectors;
  result.report.singular_values[mode] = basis.spectrum.singular_values();
  result.core = ttm(device, result.core, mode, basis.vectors.transposed());
  result.fit_to(device, result.squared_norm());
  share(source, result);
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

  // The sample of a very long mode would be a large part of the tensor. The tensor projected in
  // the other modes is then smaller, and it gives a better basis.
  std::vector<SampleRequest> requests;
  int deferred = -1;
  Modes longest_first = all_modes(order);
  std::stable_sort(longest_first.begin(), longest_first.end(),
                   [&](int a, int b) { return shape[a] > shape[b]; });
  for (const int k : longest_first) {
    if (ranks[k] == shape[k]) continue;
    const Index fibers =
        asked(k).value_or(default_fibers(source.size(), shape[k], ranks[k] + options.oversample));
    const bool costly = fibers > source.columns({k}) / 16 && fibers * shape[k] > 8 * small_tensor;
    if (deferred < 0 && !asked(k) && (costly || fibers >= source.columns({k})) &&
        product(ranks) / ranks[k] <= fibers) {
      deferred = k;
    } else {
      requests.push_back({{k}, {ranks[k], {}}, fibers, k});
    }
  }
  std::vector<Basis<T>> found =
      sampled_bases(source, requests, default_settings(options), options.seed);
  for (int i = 0; i < count(requests); ++i) bases[requests[i].node] = std::move(found[i]);

  Attempt<T> attempt{project_on(source, bases), false};
  attempt.missed = !as_predicted(attempt.result, bases);
  if (deferred >= 0) reduce_deferred(source, attempt.result, deferred, ranks[deferred], options);
  return attempt;
}

template <class T>
TuckerData<T> repair(Source<T>& source, TuckerData<T> missed, const Options& options) {
  const Region<T> region(source.device(), "pintuck::repair");
  const Extents ranks = missed.ranks();
  Extents widths = ranks;
  for (Index& width : widths) width = 10 * (width + options.oversample);
  const std::vector<Basis<T>> bases = kronecker_bases(source, choices_for(ranks), widths, options);
  TuckerData<T> result = project_on(source, bases);
  int repairs = 1;
  if (!as_predicted(result, bases)) {
    result = {};
    result = st_hosvd(source, choices_for(ranks), options.route, options.mode_order);
    repairs = 2;
  }
  if (missed.fit.upper() < result.fit.lower()) result = std::move(missed);
  result.report.repairs = repairs;
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                        \
  template Attempt<T> sample_and_project(Source<T>&, const Extents&, const Options&); \
  template TuckerData<T> repair(Source<T>&, TuckerData<T>, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)

}  // namespace pintuck::detail
