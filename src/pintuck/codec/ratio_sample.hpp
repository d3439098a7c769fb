#pragma once

#include "pintuck/codec/ratio_search.hpp"

namespace pintuck::detail::codec {

/// Foresees the size of a trial from pieces of a few blocks, which are read now and then held.
/// Empty if the data is too small for that. Both this and its result are collective.
template <class V>
TrialCoder coder_of_a_sample(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                             const Job& job, const Survey& survey);

}  // namespace pintuck::detail::codec
