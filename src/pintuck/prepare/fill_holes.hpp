#pragma once

#include "pintuck/htucker/model.hpp"
#include "pintuck/prepare/survey.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

using Decomposer = std::function<Model<double>(Source<double>&, const Target&, const Options&)>;

/// Decomposes a source with NaN for missing entries. It fills them smoothly, and then from the last
/// decomposition, again and again, while the target tightens, so that they end up costing little
/// rank. A tolerance, and the error of the result, count the valid entries only; the result may
/// miss the tolerance.
Model<double> decompose_with_holes(Source<double>& holed, const Statistics& valid,
                                   const Target& target, const Options& options,
                                   const Decomposer& decompose);

}  // namespace pintuck::detail
