#pragma once

#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

struct StepGoal {
  double own_share;  ///< what a step may lose, over its norm
  double unspent;    ///< the norm of what it may lose beyond that
  Extents caps;
  bool starts_the_bases;  ///< those that it is given only stand in for them
  bool expects_growth;
};

/// Its core and its norm are those of the step times `scale`.
struct ProjectedStep {
  std::vector<Tensor<double>> bases;
  Spread<double> core;
  double norm = 0;
  double loss = 0;  ///< over the norm
  double scale = 1;
};

/// Collective. Projects a step on the bases, which gain columns where it would lose too much.
ProjectedStep project_step(Source<double>& step, const std::vector<Tensor<double>>& bases,
                           const StepGoal& goal);

/// The projection, with a factor for each present one, and an error from the difference of norms.
TuckerData<double> project_on_factors(Source<double>& x,
                                      const std::vector<Tensor<double>>& factors);

/// The squared norm that such a projection has lost, or a little more beside `allowed`. Where norms
/// are too coarse for that, it is taken from the residual.
double squared_loss(Source<double>& x, TuckerData<double>& projection, double allowed);

}  // namespace pintuck::detail
