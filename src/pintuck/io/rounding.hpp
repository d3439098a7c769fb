#pragma once

// The error that matters is that of the decompressed file. These account for the rounding on the
// way.

#include "pintuck/io/archive.hpp"

namespace pintuck::detail {

/// The tolerance to decompose to, so that the output still meets `tolerance` once it is rounded.
double tolerance_before_rounding(double tolerance, const Provenance& provenance);

/// Adds the rounding of the output to the archive's error, and stores its numbers as float32 if
/// `narrow` allows it and that changes the error by less than a thousandth.
void account_for_rounding(Archive<double>& archive, bool narrow);

}  // namespace pintuck::detail
