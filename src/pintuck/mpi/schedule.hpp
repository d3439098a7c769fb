#pragma once

#include <algorithm>
#include <vector>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// Gives each job, the costliest first, to the rank with the least work so far. The slowest rank
/// then takes at most 4/3 of the best possible time (Graham, 1969).
inline std::vector<int> schedule(const std::vector<double>& costs, int ranks) {
  std::vector<int> jobs = all_modes(count(costs));
  std::stable_sort(jobs.begin(), jobs.end(), [&](int a, int b) { return costs[a] > costs[b]; });
  std::vector<double> loads(std::min(ranks, count(costs)), 0);
  std::vector<int> owners(costs.size());
  for (const int job : jobs) {
    const auto least = std::min_element(loads.begin(), loads.end());
    owners[job] = static_cast<int>(least - loads.begin());
    *least += costs[job];
  }
  return owners;
}

}  // namespace pintuck::detail
