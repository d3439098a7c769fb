#pragma once

#include "pintuck/prepare/survey.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// A first guess for the NaNs of a source, which carries the valid entries smoothly into the holes.
/// Its core is a coarse grid, and its factors interpolate; they are not orthonormal. Collective.
TuckerData<double> smooth_fill(Source<double>& holed, const Statistics& valid);

}  // namespace pintuck::detail
