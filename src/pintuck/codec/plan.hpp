#pragma once

// The one way from an array to a stream, which every interface takes.

#include "pintuck/codec/encoder.hpp"
#include "pintuck/core/target.hpp"

namespace pintuck::detail::codec {

/// All that a stream is made from, but the values.
struct StreamRequest {
  Extents shape;
  Modes layout;
  ValueType type;
  Coding coding;
  std::optional<double> time = {};
  Index bytes_around = 0;  ///< that its file adds to the stream, and that a ratio counts too
  Precedents* precedents = nullptr;  ///< of the arrays before, if their choices are to be reused

  // The rest is for an input from a file.
  Extents chunk = {};
  Index input_bytes = 0;                    ///< if not those of the type
  std::optional<ErrorFigure> earlier = {};  ///< of the archive that the values come from
  std::optional<Scaling> scaling = {};      ///< that the reader applies
  OutputRounding rounding = {};             ///< by undoing that
  Bytes annex = {};
  std::function<void()> after_a_round = {};  ///< as a Job has it
  std::function<void(const std::function<void(const std::string& piece)>&)> for_each_piece = {};
};

/// What the reals must keep, so that the values that they stand for keep the target.
Target target_for_reals(const ValueType& type, Target target);

/// Throws for all that is wrong with a request, so that nothing is read in vain.
Job job_for(const StreamRequest& request, Index memory = Schedule::unlimited);

/// Collective. On the first rank, which writes the directory, `end` is then the stream's size.
template <class V>
Encoded write_stream(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                     const StreamRequest& request, const Write& write);
/// Of one process's tensor, in the order of its bytes.
template <class V>
Index write_stream(Schedule& schedule, Source<V>& source, const StreamRequest& request,
                   const Write& write);

}  // namespace pintuck::detail::codec
