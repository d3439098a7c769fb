#pragma once

// What coding and verifying a variable share: the meaning of its numbers.

#include "pintuck/archive/resources.hpp"
#include "pintuck/chunks.hpp"
#include "pintuck/codec/check.hpp"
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
  /// In stored numbers. A target that counts against all the data becomes an RMSE, so that every
  /// chunk has the same.
  Target in_stored_numbers(const Target& target, const Statistics& stored) const;
  /// Sets the errors in the data's units.
  void publish(const codec::Differences& found, Repacked& result) const;
};

/// Names the file and the variable in any error.
void on_variable(const char* action, const StoredFile& file, const StoredVariable& v,
                 const std::function<void()>& work);

}  // namespace pintuck::detail
