#pragma once

#include "pintuck/core/staged.hpp"
#include "pintuck/io/archive.hpp"
#include "pintuck/io/text.hpp"

namespace pintuck::detail {

/// The values that an archive stands for: expanded, unscaled, kept in their valid range, rounded to
/// their type, and NaN where they were missing.
class Decoder {
 public:
  /// `mask` may be empty, to leave the holes filled.
  Decoder(Device<double>& device, const Archive<double>& archive, const Selection& selection,
          MaskReader mask);

  /// A block of the selection, dense in `layout`. It is valid until the next call.
  double* values(const Box& box, const Modes& layout);

 private:
  void put_holes_back(const Box& box, const Modes& layout, double* values) const;

  Device<double>& device_;
  const Provenance& provenance_;
  Selection selection_;
  Model<double> model_;
  MaskReader mask_;
  Tensor<double> buffer_;
  std::optional<Staged<double>> staged_;
};

/// How the decompressed data compares with a data set.
struct Verdict {
  double relative_error = 0;  ///< in the units that were compressed
  double in_original_units = 0;
  double max_abs_error = 0;
  Index mask_mismatches = 0;
  Index valid = 0;
};

/// One pass, each rank over its own part.
Verdict compare_with(Dataset& dataset, Device<double>& device, const Archive<double>& archive,
                     const MaskReader& mask, Peers& peers, Index tile_entries);

}  // namespace pintuck::detail
