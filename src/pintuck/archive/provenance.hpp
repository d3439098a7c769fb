#pragma once

#include "pintuck/core/error_figure.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/sink.hpp"
#include "pintuck/prepare/scaling.hpp"

namespace pintuck::detail {

/// What it takes, beside the compressed numbers, to give the data back as it came.
struct Provenance : ArrayDescription {
  bool raw_first_index_fastest = false;
  std::optional<double> tolerance;
  std::optional<Scaling> scaling;
  /// Scaling::amplification: what rounding the output adds to the error, in units of that rounding.
  double amplification = 1;
  /// Of an HDF5 archive's mask: 1 in the modes along which it is stored only once.
  Extents mask_shape;

  Index input_bytes = 0;  ///< that the values took in the input; 0 if not known

  static Provenance of(const DatasetInfo& info, bool is_raw);
  OutputRounding rounding(const Extents& shape) const;
  /// Unscales a block of a selection that is dense in `layout`, keeps it in the valid range, and
  /// rounds it to its type. NaN stays NaN.
  void restore(double* values, const Box& box, const Modes& layout,
               const Selection& selection) const;
};

}  // namespace pintuck::detail
