#pragma once

// The Tucker algorithms. Each returns the same result on every rank, of whose core a rank may hold
// only a box.

#include "pintuck/bases/sampled_bases.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// How many vectors to keep in each mode. Fractions are of the whole tensor's squared norm.
using Choices = std::vector<RankChoice>;

/// Without a fraction these are the ranks; with one they are the cap.
Choices choices_for(const Extents& ranks, std::optional<double> loss_fraction = {},
                    const Modes& uncompressed = {});

inline bool keeps_whole(const RankChoice& choice, Index extent) {
  return !choice.loss_fraction && choice.most >= extent;
}

/// One pass: the core and the error that belong to these bases. A square one is left out, unless
/// `rotate_all`.
template <class T>
TuckerData<T> project_on(Source<T>& source, const std::vector<Basis<T>>& bases,
                         bool rotate_all = false);

template <class T>
void broadcast(Source<T>& source, TuckerData<T>& result) {
  broadcast(source.device(), source.peers(), result);
}

template <class T>
TuckerData<T> hosvd(Source<T>& source, const Choices& choices, Route route);

/// An empty `order` is chosen by cost.
template <class T>
TuckerData<T> st_hosvd(Source<T>& source, const Choices& choices, Route route, Modes order = {});

template <class T>
TuckerData<T> sub_r_hosvd(Source<T>& source, const Extents& ranks, const Options& options);

template <class T>
TuckerData<T> r_hosvd(Source<T>& source, const Extents& ranks, const Options& options);

template <class T>
TuckerData<T> rhkron(Source<T>& source, const Extents& ranks, const Options& options);

/// Bases from Kronecker sketches of at least these widths, in one pass.
template <class T>
std::vector<Basis<T>> kronecker_bases(Source<T>& source, const Choices& choices,
                                      const Extents& widths, const Options& options,
                                      bool only_ordered = false);

/// Cuts a projection down to these ranks, by ST-HOSVD of its core.
template <class T>
TuckerData<T> truncate_to(Source<T>& source, TuckerData<T> wide, const Extents& ranks);

template <class T>
TuckerData<T> hooi(Source<T>& source, TuckerData<T> result, int sweeps);

}  // namespace pintuck::detail
