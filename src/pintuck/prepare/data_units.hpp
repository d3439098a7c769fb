#pragma once

// From a decomposition of scaled data, in double, to one of the data itself in the user's scalar.

#include "pintuck/htucker/model.hpp"
#include "pintuck/prepare/scaling.hpp"

namespace pintuck::detail {

template <class T>
struct InDataUnits {
  Model<T> model;
  /// The error in the units of the scaled data, with all rounding on the way.
  ErrorFigure counted;
  bool was_scaled;

  /// The model, with that as the error that it reports.
  Model<T> stated() &&;
};

/// An HTucker is refused if its slices differ by more than T can hold side by side.
template <class T>
InDataUnits<T> in_data_units(Device<double>& wide, Device<T>& device, Model<double> model,
                             const std::optional<Scaling>& scaling);

/// The norm of what the scaling has added to a tensor of this shape and these weights.
double norm_of_the_shift(const Scaling& scaling, const Approximation& about);

}  // namespace pintuck::detail
