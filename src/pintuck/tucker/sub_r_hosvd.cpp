#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {
namespace {

template <class T, class FiberCount>
TuckerData<T> from_fibers(Source<T>& source, const Extents& ranks, const Options& options,
                          const FiberCount& fibers) {
  const auto request = [&](int k) -> std::optional<SampleRequest> {
    if (ranks[k] >= source.shape()[k]) return std::nullopt;
    return SampleRequest{{k}, {ranks[k], {}}, fibers(k), k};
  };
  return project_on(source, sampled_bases(source, source.order(), request,
                                          published_settings(options), options.seed));
}

}  // namespace

/// Algorithm 1 of the paper, with its rule of thumb of 10 n fibers.
template <class T>
TuckerData<T> sub_r_hosvd(Source<T>& source, const Extents& ranks, const Options& options) {
  return from_fibers(source, ranks, options, [&](int k) {
    return requested_fibers(source.shape(), {k}, options, k, source.order())
        .value_or(10 * source.shape()[k]);
  });
}

/// R-HOSVD is the same with every fiber in the sample.
template <class T>
TuckerData<T> r_hosvd(Source<T>& source, const Extents& ranks, const Options& options) {
  return from_fibers(source, ranks, options, [&](int k) { return source.columns({k}); });
}

#define PINTUCK_INSTANTIATE(T)                                                    \
  template TuckerData<T> sub_r_hosvd(Source<T>&, const Extents&, const Options&); \
  template TuckerData<T> r_hosvd(Source<T>&, const Extents&, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
