#pragma once

#include "pintuck/source/source.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

void check_tucker_request(const Extents& shape, const Target& target, const Options& options);

/// Checks the request, runs the method it names, and certifies the result.
template <class T>
TuckerData<T> decompose_tucker(Source<T>& source, const Target& target, const Options& options);

/// HOOI sweeps from the factors of `start`.
template <class T>
TuckerData<T> refine(Source<T>& source, const TuckerData<T>& start, int sweeps);

/// The source in the factors of `t`, but for the free modes, which may have any length.
template <class T>
TuckerData<T> in_the_bases_of(Source<T>& source, const TuckerData<T>& t, const Modes& free_modes);

/// The buffers that a decomposition of such a tensor takes when nothing needs repair. None for a
/// tolerance, where the data decides.
template <class T>
std::vector<BufferShape> predict_workspace(const DeviceTraits& traits, const Tensor<T>& example,
                                           const Target& target, const Options& options);

/// The target's ranks or caps for each mode, lowered to what the shape allows.
Extents tucker_ranks(const Extents& shape, const Target& target, const Options& options);

}  // namespace pintuck::detail
