#include "pintuck/prepare/with_holes.hpp"

#include "pintuck/prepare/fill_holes.hpp"

namespace pintuck::detail {

Model<double> decompose_valid_entries(Source<double>& source, const Target& target,
                                      const Options& options, const std::optional<Tree>& tree,
                                      Index& missing) {
  const Decomposer decompose = [&](Source<double>& whole, const Target& aim,
                                   const Options& with) -> Model<double> {
    return decompose_complete(whole, aim, with, tree);
  };
  try {
    return decompose(source, target, options);
  } catch (const NonFiniteValue&) {
    // Thrown on all ranks at once. The survey tells missing entries from infinite ones.
    if (options.method == Method::cross) throw;
  }
  const Statistics valid = survey(source, -1)[0];
  missing = source.size() - valid.valid;
  return decompose_with_holes(source, valid, target, options, decompose);
}

}  // namespace pintuck::detail
