#pragma once

// With many more ranks than samples, a team of ranks shares each sample's fibers, and sums its Gram
// matrix. The bases are those that one owner would find.

#include "pintuck/bases/sampled_bases.hpp"

namespace pintuck::detail {

/// 1 where teams do not serve. Team i has the ranks from i times this on.
template <class T>
int team_size(const Source<T>& source, const std::vector<SampleRequest>& requests,
              const RangeSettings& settings);

/// On every rank. One outside the teams has no share.
template <class T>
std::vector<Basis<T>> bases_by_teams(Source<T>& source, const std::vector<SampleRequest>& requests,
                                     int size, const Tensor<T>& share,
                                     const RangeSettings& settings);

}  // namespace pintuck::detail
