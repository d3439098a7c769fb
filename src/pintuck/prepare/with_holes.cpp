#include "pintuck/prepare/with_holes.hpp"

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/prepare/fill_holes.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail {

Model<double> decompose_valid_entries(Source<double>& source, const Target& target,
                                      const Options& options, const std::optional<Tree>& tree,
                                      Index& missing) {
  const Decomposer decompose = [&](Source<double>& whole, const Target& aim,
                                   const Options& with) -> Model<double> {
    if (tree) return {decompose_htucker(whole, aim, *tree, with)};
    return {decompose_tucker(whole, aim, with)};
  };
  try {
    return decompose(source, target, options);
  } catch (const NonFiniteValue&) {
    // Thrown on all ranks at once. The survey tells missing entries from infinite ones.
  }
  const Statistics valid = survey(source, -1)[0];
  missing = source.size() - valid.valid;
  return decompose_with_holes(source, valid, target, options, decompose);
}

Model<double> decompose_valid_entries(Source<double>& source, const Target& target,
                                      const Options& options, const std::optional<Tree>& tree) {
  Index missing = 0;
  Target aim = target;
  aim.best_effort = true;
  Model<double> model = decompose_valid_entries(source, aim, options, tree, missing);
  model.about().publish_error();
  check_tolerance(model.about(), target, model.ranks(), std::numeric_limits<double>::epsilon(), 0);
  source.device().fence();
  return model;
}

}  // namespace pintuck::detail
