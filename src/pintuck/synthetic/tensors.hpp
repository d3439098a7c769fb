#pragma once

// Tensors with known properties, for `pintuck generate` and the benchmarks. Each is made block by
// block, so it need not fit in memory, and does not depend on how it is cut.

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// The paper's Tucker tensor: the core (i1^5 + ... + id^5)^(-1/5) times random orthonormal factors.
template <class T>
Expander<T> paper_tucker(Device<T>& device, const Extents& shape, const Extents& ranks,
                         std::uint64_t seed);

/// The paper's H-Tucker tensor, (i1^2 + ... + id^2)^(-1/2).
template <class T>
Expander<T> paper_htucker(Device<T>& device);

/// A Gaussian core times random orthonormal factors, plus Gaussian noise of this relative size.
template <class T>
Expander<T> low_rank(Device<T>& device, const Extents& shape, const Extents& ranks, double noise,
                     std::uint64_t seed);

/// Standard normal entries.
template <class T>
Expander<T> pure_noise(Device<T>& device, const Extents& shape, std::uint64_t seed);

/// cos((i1 + ... + id) / 30), plus 40 times standard normal values in one block of side 2.
template <class T>
Expander<T> spot(Device<T>& device, const Extents& shape, std::uint64_t seed);

}  // namespace pintuck::detail
