#include "pintuck/incremental/time_factor.hpp"

#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

void TimeFactor::merge_last_two(std::vector<Segment>& segments) {
  const HostMatrix last = std::move(segments.back().rows);
  segments.pop_back();
  Segment& earlier = segments.back();
  HostMatrix both(earlier.rows.rows + last.rows, last.columns);
  both.put(lapack::product(earlier.rows, earlier.to_next), 0, 0);
  both.put(last, earlier.rows.rows, 0);
  if (segments.size() > 1) {
    HostMatrix& into_it = segments[segments.size() - 2].to_next;
    into_it = lapack::product(into_it, earlier.to_next);
  }
  earlier = {std::move(both), {}};
}

void TimeFactor::rotate(const HostMatrix& rotation) {
  const Index old = columns();
  if (old > 0) segments_.back().to_next = rotation.some_rows(0, old);
  segments_.push_back({rotation.some_rows(old, rotation.rows - old), {}});
  while (segments_.size() > 1 &&
         segments_[segments_.size() - 2].rows.rows <= segments_.back().rows.rows)
    merge_last_two(segments_);
}

HostMatrix TimeFactor::dense(Index further_steps) const {
  std::vector<Segment> all = segments_;
  while (all.size() > 1) merge_last_two(all);
  const HostMatrix known = all.empty() ? HostMatrix() : std::move(all[0].rows);
  HostMatrix factor(known.rows + further_steps, known.columns + further_steps);
  factor.put(known, 0, 0);
  for (Index i = 0; i < further_steps; ++i) factor(known.rows + i, known.columns + i) = 1;
  return factor;
}

}  // namespace pintuck::detail
