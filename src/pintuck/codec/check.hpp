#pragma once

// The one judge of whether values have come back as promised. It shares no code with the encoder's
// own measurements.

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/error_figure.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/prepare/survey.hpp"

namespace pintuck::detail::codec {

/// Of some entries, before and after coding.
struct Differences {
  EntryErrors errors = {};
  Statistics original = {};
  double low = HUGE_VAL;  ///< of the valid values that come back
  double high = -HUGE_VAL;
  Index changed_holes = 0;  ///< entries that have become or ceased to be missing or a fill
  Index moved_kept = 0;
  Index outside = 0;  ///< of a bound on every entry

  /// NaN is a missing entry.
  void add(const Coding& promised, const double* before, const double* after, Index n);
  /// Both arrays hold stored numbers, in their own byte order.
  void add(const Coding& promised, const ValueType& type, const std::byte* before,
           const std::byte* after, Index n);
  void merge(const Differences& other);
  /// Empty if there is none. A tolerance and a PSNR count against `reference`.
  std::string broken_promise(const Coding& promised, const Statistics& reference) const;
};

}  // namespace pintuck::detail::codec
