#pragma once

#include "pintuck/prepare/scaling.hpp"

namespace pintuck::detail {

/// What a history does to every step before it projects it: it scales it, fills its holes with its
/// mean, and weighs it. The first step fixes the mask, and a scaling that is not given.
struct Preparation {
  Domain domain;
  bool takes_holes = false;
  std::optional<Scaling> scaling;
  /// A filled step's norm times this is at most that of its valid entries.
  double valid_share = 1;

  /// Weights may have an empty list for time in front.
  static Preparation of(const Extents& shape, Options options, double epsilon);
  bool is_needed() const { return takes_holes || scaling || !domain.weights.empty(); }
  /// Collective, as is the next.
  void fit_to(Source<double>& first_step);

  struct Prepared {
    Tensor<double> block;  ///< this rank's
    double norm_of_the_fill = 0;
  };
  Prepared apply(Source<double>& step) const;

  /// With time as the first mode.
  Domain domain_of_all_steps(int order_of_a_step) const;
  std::optional<Scaling> scaling_of_all_steps() const;
};

}  // namespace pintuck::detail
