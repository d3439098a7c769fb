#pragma once

// Method::cross: a decomposition from sampled entries alone. docs/guides/cross.md has the method. A
// tree asks for the H-Tucker format.

#include "pintuck/htucker/model.hpp"

namespace pintuck::detail {

void check_cross_request(const Extents& shape, const Target& target, const Options& options,
                         const std::optional<Tree>& tree);

/// The first rank steers, on the host and in double, and all evaluate.
template <class T>
Model<T> decompose_by_cross(Source<T>& source, const Target& target, const Options& options,
                            const std::optional<Tree>& tree);

}  // namespace pintuck::detail
