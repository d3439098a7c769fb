#pragma once

#include "pintuck/core/host_matrix.hpp"

namespace pintuck::detail {

/// The factor of the time mode, with a row for each step. Rotating all rows each time would make a
/// step dearer as the run goes on, so old rows wait in segments, which merge when of like length.
class TimeFactor {
 public:
  TimeFactor() = default;
  explicit TimeFactor(HostMatrix rows) : segments_{{std::move(rows), {}}} {}

  Index columns() const { return segments_.empty() ? 0 : segments_.back().rows.columns; }
  /// Multiplies by `rotation`. Its rows beyond `columns()` are those of new steps.
  void rotate(const HostMatrix& rotation);
  /// With a row and a column of the identity for each further step.
  HostMatrix dense(Index further_steps) const;

 private:
  struct Segment {
    HostMatrix rows;
    HostMatrix to_next;  ///< into the columns of the next segment
  };
  static void merge_last_two(std::vector<Segment>& segments);

  std::vector<Segment> segments_;
};

}  // namespace pintuck::detail
