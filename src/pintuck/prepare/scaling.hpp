#pragma once

#include "pintuck/core/options.hpp"
#include "pintuck/prepare/survey.hpp"

namespace pintuck::detail {

/// The data x of slice i along `mode` is y scale[i] - shift[i], where y is what was compressed.
struct Scaling {
  std::string kind;
  int mode = 0;
  std::vector<double> scale;
  std::vector<double> shift;

  /// `kind` is max, minmax or standard. If `least` is positive, a slice whose scale would be at
  /// most that keeps its size.
  static Scaling fitted(const std::string& kind, int mode, const std::vector<Statistics>& slices,
                        double least);
  static Scaling given(int mode, const std::vector<double>& scales) {
    return {"given", mode, scales, std::vector<double>(scales.size())};
  }
  /// How much larger the data is than y, counted in the units of y. Rounding x costs that much
  /// more.
  double amplification(const std::vector<Statistics>& slices) const;
  /// Turns the block at `box` from x into y, in place.
  void apply(Device<double>& device, const Box& box, const Tensor<double>& block) const;
  void undo(Device<double>& device, const Box& box, const Tensor<double>& block) const;
};

/// What the options ask for, which may take a pass.
std::optional<Scaling> scaling_for(Source<double>& source, const Options& options);

/// Turns a dense block of the data, in place, into the units in which its error counts.
std::function<void(const Box&, const Tensor<double>&)> counted_units(
    Device<double>& device, const std::optional<Scaling>& scaling, const Weights& roots);

/// The source with the scaling applied on the way.
std::unique_ptr<Source<double>> scaled(Source<double>& source, const Scaling& scaling);

}  // namespace pintuck::detail
