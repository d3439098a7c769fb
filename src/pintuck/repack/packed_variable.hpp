#pragma once

// What coding and verifying a variable share: the meaning of its numbers, and how far two differ.

#include "pintuck/archive/resources.hpp"
#include "pintuck/chunks.hpp"
#include "pintuck/core/error_figure.hpp"
#include "pintuck/prepare/survey.hpp"
#include "pintuck/repack/stored_variables.hpp"

namespace pintuck::detail {

/// A value is a stored number times the scale, plus the offset.
struct PackedVariable {
  PackedVariable(const StoredFile& file, const StoredVariable& variable);

  ChunkFormat format;  ///< its type, its fills and its valid range, in stored numbers
  double scale = 1;
  double offset = 0;
  std::vector<std::string> notes;

  double unit() const { return scale != 0 ? std::abs(scale) : 1; }
  Statistics unpacked(const Statistics& stored) const;
};

/// Of some entries that have been coded, in stored numbers.
struct Differences {
  EntryErrors errors = {};
  Statistics original = {};
  double low = HUGE_VAL;  ///< of the valid values that come back
  double high = -HUGE_VAL;
  Index changed_fills = 0;  ///< entries that have become or ceased to be special, or kept and moved
  Index outside = 0;        ///< of a bound on every entry

  /// Both arrays are in the format's type and byte order.
  static Differences between(const ChunkFormat& format, const std::byte* before,
                             const std::byte* after, Index n);
  void merge(const Differences& other);
  /// Sets the errors in the data's units.
  void publish(const PackedVariable& variable, Repacked& result) const;
};

/// Names the file and the variable in any error.
void on_variable(const char* action, const StoredFile& file, const StoredVariable& v,
                 const std::function<void()>& work);

}  // namespace pintuck::detail
