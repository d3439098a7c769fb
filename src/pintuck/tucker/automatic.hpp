#pragma once

// The default method: sample, project, check the error against what the sample predicted, and
// repair.

#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

template <class T>
struct Attempt {
  TuckerData<T> result;
  bool missed;  ///< the pass found clearly more error than the bases' spectra predicted
};

/// One pass, at fixed ranks.
template <class T>
Attempt<T> sample_and_project(Source<T>& source, const Extents& ranks, const Options& options);

/// Sketches the whole tensor, and falls back to ST-HOSVD if that misses too.
template <class T>
TuckerData<T> repair(Source<T>& source, TuckerData<T> missed, const Options& options);

/// Meets the tolerance if any ranks up to `caps` can; else returns the best it found. Returns
/// nothing, without a pass, if the samples ask for a core of more than `largest_core` entries.
template <class T>
std::optional<TuckerData<T>> to_tolerance(Source<T>& source, double tolerance, const Extents& caps,
                                          const Options& options,
                                          Index largest_core = std::numeric_limits<Index>::max());

inline RangeSettings default_settings(const Options& options) {
  return {options.oversample, options.power.value_or(1), !options.power,
          !options.samples && options.sample_counts.empty()};
}

/// A basis fits its own sample too well unless the sample is about this many times wider.
inline constexpr Index fibers_per_column = 10;

/// A flat floor of the spectrum may take this much of the squared tolerance, since it is lost only
/// once for all modes.
inline constexpr double most_for_noise = 0.6;

/// A tensor of at most this many entries lies in the cache, and copying it costs nothing.
inline constexpr Index small_tensor = Index{1} << 15;

}  // namespace pintuck::detail
