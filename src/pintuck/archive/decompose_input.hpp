#pragma once

#include "pintuck/archive.hpp"
#include "pintuck/htucker/model.hpp"

namespace pintuck::detail {

/// Within the context's memory limit, and in double. A tree asks for the H-Tucker format.
template <class T>
Model<T> decompose_input(const Context& context, const Input& input, const Target& target,
                         const Options& options, const std::optional<Tree>& tree);

}  // namespace pintuck::detail
