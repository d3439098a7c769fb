#pragma once

#include "pintuck/codec/encoder.hpp"

namespace pintuck::detail::codec {

Precision precision_of(const ValueType& type);

/// Below this error, the values are stored exactly.
inline double finest_error(const Precision& precision, const Statistics& valid) {
  return precision.epsilon * valid.rms();
}

/// The blocks, by rising deviation.
Extents calm_first(const Survey& survey);

/// A ratio is met by trying these.
struct RatioTrial {
  double rmse;     ///< for which the forms, the bases and the steps are chosen
  double stretch;  ///< a factor on those steps
  Effort effort;
};

/// Turns the target into each block's goal, once, from the survey. Blocks are then independent.
class Budget {
 public:
  Budget(const Job& job, const Survey& survey,
         const std::optional<RatioTrial>& trial = std::nullopt);

  Goal of_block(Index block) const;
  /// A block of few numbers cannot land on its share of a squared error. What such blocks leave
  /// goes to this one, which is likely to have the most bytes. Negative if there is none.
  Index held_back() const { return held_back_; }
  /// Its new goal, if the others and its own first coding have left enough.
  std::optional<Goal> corrected(EntryErrors others, const EntryErrors& own) const;

 private:
  void share_out(double allowed);

  const Blocking& blocking_;
  const Survey& survey_;
  bool is_a_trial_;
  Goal goal_;
  double allowed_ = 0;
  Index held_back_ = -1;
};

}  // namespace pintuck::detail::codec
