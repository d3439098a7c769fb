#pragma once

#include "pintuck/core/options.hpp"
#include "pintuck/linalg/range_finder.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// A basis to find for a mode or a tree node.
struct SampleRequest {
  Modes modes;
  RankChoice choice;
  Index fibers;
  int node;  ///< names the random streams
};

using RequestFor = std::function<std::optional<SampleRequest>(int slot)>;

/// The heart of the paper's method: each basis from a uniform sample of fibers, all at once, each
/// on the rank that owns it. Spectra are scaled to estimate the whole unfolding's. A request for
/// all fibers reads the tensor in place instead. A slot without a request gets no basis.
template <class T>
std::vector<Basis<T>> sampled_bases(Source<T>& source, int slots, const RequestFor& request_for,
                                    const RangeSettings& settings, std::uint64_t seed);

/// How many further samples of this size a tensor is worth.
Index affordable_samples(Index entries, Index sampled_entries);

/// Of the published methods, which take no power step unless asked.
inline RangeSettings published_settings(const Options& options) {
  return {options.oversample, options.power.value_or(0), false};
}

/// The number of fibers that `samples` or `sample_counts` asks for at this one of `slots` nodes.
std::optional<Index> requested_fibers(const Extents& shape, const Modes& modes,
                                      const Options& options, int slot, int slots);

}  // namespace pintuck::detail
