#pragma once

#include "pintuck/prepare/survey.hpp"

namespace pintuck::detail {

/// The data x of slice i along `mode` is y scale[i] - shift[i], where y is what was compressed.
struct Scaling {
  std::string kind;
  int mode = 0;
  std::vector<double> scale;
  std::vector<double> shift;

  /// `kind` is max, minmax or standard. A slice whose scale would be at most `least` keeps its
  /// size.
  static Scaling fitted(const std::string& kind, int mode, const std::vector<Statistics>& slices,
                        double least);
  /// How much larger the data is than y, counted in the units of y. Rounding x costs that much
  /// more.
  double amplification(const std::vector<Statistics>& slices) const;
  /// Turns the block at `box` from x into y, in place.
  void apply(Device<double>& device, const Box& box, const Tensor<double>& block) const;
  void undo(Device<double>& device, const Box& box, const Tensor<double>& block) const;
};

/// Throws unless Scaling::fitted knows the kind.
void check_scaling(const std::string& kind, int mode, int order);

}  // namespace pintuck::detail
