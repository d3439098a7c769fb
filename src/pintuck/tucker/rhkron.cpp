#include <cmath>

#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

template <class T>
std::vector<Basis<T>> kronecker_bases(Source<T>& source, const Choices& choices,
                                      const Extents& widths, const Options& options,
                                      bool only_ordered) {
  Modes modes;
  Extents wanted(source.order(), 0);
  for (int k = 0; k < source.order(); ++k) {
    if (keeps_whole(choices[k], source.shape()[k])) continue;
    modes.push_back(k);
    wanted[k] = widths[k];
  }
  std::vector<Basis<T>> bases(source.order());
  if (modes.empty()) return bases;
  const std::vector<Tensor<T>> sketches = kronecker_sketches(source, wanted, options.seed);
  std::vector<RangeTask<T>> tasks;
  for (const int k : modes) {
    tasks.push_back(
        {sketches[k], choices[k], {options.seed, static_cast<std::uint32_t>(k), range_sketch}});
  }
  RangeSettings settings{options.oversample, 1, true};
  settings.only_ordered = only_ordered;
  std::vector<Basis<T>> found = find_ranges(source.device(), tasks, settings);
  broadcast_bases(source.device(), source.peers(), found, Modes(found.size(), 0));
  for (int i = 0; i < count(modes); ++i) {
    if (std::isnan(found[i].spectrum.beyond)) throw OutOfRange{};
    bases[modes[i]] = std::move(found[i]);
  }
  return bases;
}

/// Minster, Li and Ballard's method: oversampled bases from Kronecker sketches that share their
/// factors, one projection, and ST-HOSVD of the small result.
template <class T>
TuckerData<T> rhkron(Source<T>& source, const Extents& ranks, const Options& options) {
  Extents widths = ranks;
  for (int k = 0; k < source.order(); ++k) {
    widths[k] = std::min(ranks[k] + options.oversample, source.shape()[k]);
  }
  return truncate_to(
      source, project_on(source, kronecker_bases(source, choices_for(widths), widths, options)),
      ranks);
}

#define PINTUCK_INSTANTIATE(T)                                                               \
  template std::vector<Basis<T>> kronecker_bases(Source<T>&, const Choices&, const Extents&, \
                                                 const Options&, bool);                      \
  template TuckerData<T> rhkron(Source<T>&, const Extents&, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
