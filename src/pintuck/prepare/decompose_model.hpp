#pragma once

// A decomposition with all of its options: the scaling and the holes are dealt with here, and the
// weights by each format. A tree asks for the H-Tucker format.

#include "pintuck/htucker/model.hpp"

namespace pintuck::detail {

/// With holes or a scaling, floats are decomposed in double, on one of these devices.
template <class T>
Model<T> decompose_model(const Devices& devices, Source<T>& source, const Target& target,
                         const Options& options, const std::optional<Tree>& tree);

/// Of doubles, with a result in the scalar of `device`.
template <class T>
Model<T> decompose_doubles(Source<double>& source, Device<T>& device, const Target& target,
                           const Options& options, const std::optional<Tree>& tree);

void check_model_request(const Extents& shape, const Target& target, const Options& options,
                         const std::optional<Tree>& tree);

}  // namespace pintuck::detail
