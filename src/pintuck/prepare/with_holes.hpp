#pragma once

#include "pintuck/htucker/model.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Decomposes a source that may have NaN for missing entries, and counts them. A tree asks for the
/// H-Tucker format. With holes, the result may miss a tolerance.
Model<double> decompose_valid_entries(Source<double>& source, const Target& target,
                                      const Options& options, const std::optional<Tree>& tree,
                                      Index& missing);
/// The same, but it keeps the tolerance or throws.
Model<double> decompose_valid_entries(Source<double>& source, const Target& target,
                                      const Options& options, const std::optional<Tree>& tree);

}  // namespace pintuck::detail
