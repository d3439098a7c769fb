#pragma once

#include "pintuck/cross/decompose.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/htucker/model.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail {

/// A tree asks for the H-Tucker format.
template <class T>
Model<T> decompose_complete(Source<T>& source, const Target& target, const Options& options,
                            const std::optional<Tree>& tree) {
  if (options.method == Method::cross) return decompose_by_cross(source, target, options, tree);
  if (tree) return {decompose_htucker(source, target, *tree, options)};
  return {decompose_tucker(source, target, options)};
}

/// The same for a source that may have NaN for missing entries, which it counts. With holes, the
/// result may miss a tolerance.
Model<double> decompose_valid_entries(Source<double>& source, const Target& target,
                                      const Options& options, const std::optional<Tree>& tree,
                                      Index& missing);

}  // namespace pintuck::detail
