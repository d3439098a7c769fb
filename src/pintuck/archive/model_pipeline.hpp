#pragma once

// The steps from data to an HDF5 archive, and from one such archive to a smaller one.

#include "pintuck/archive/model_contents.hpp"

namespace pintuck::detail {

/// `output` may be null.
std::shared_ptr<ModelContents> compress_to_model(const Resources& resources, const OpenInput& input,
                                                 const Request& request, ReservedOutput* output,
                                                 Seconds& seconds);

std::shared_ptr<ModelContents> truncate_model(const Resources& resources,
                                              const ModelContents& before, const Target& target,
                                              const std::optional<Tree>& tree,
                                              ReservedOutput& output, Seconds& seconds);

}  // namespace pintuck::detail
