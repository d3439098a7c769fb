#pragma once

// The engine, from blocks of reals to their bytes. Only codec/plan calls it.

#include "pintuck/codec/blocking.hpp"
#include "pintuck/codec/precedents.hpp"
#include "pintuck/codec/schedule.hpp"
#include "pintuck/codec/values/fills.hpp"

namespace pintuck::detail::codec {

/// Where the blocks come from. Every rank can read any.
template <class V>
struct BlockReader {
  /// The box with any strides, in the workspace's memory space.
  std::function<Tensor<V>(Workspace<V>&, const Box&)> read;
  /// Whether several threads may call it at once.
  bool is_concurrent = true;
  /// If there is one, the calling thread names the blocks that will be read until its next call.
  std::function<void(const Extents& blocks)> prepare = {};

  static BlockReader of_tensor(const Tensor<V>& x) {
    return {[x](Workspace<V>& /*work*/, const Box& box) { return x.block(box); }};
  }
};

struct Job {
  Blocking blocking;
  Target target;
  Options options;
  ValueType type;
  Extents chunk = {};       ///< what the input decodes at once
  bool finds_fills = true;  ///< values that look like undeclared fills are kept, and not counted
  Directory labels = {};    ///< all of the stream's that does not depend on the values
  /// For a ratio: what the values took, and what the caller will add to the stream.
  Index input_bytes = 0;
  Index added_bytes = 0;
  std::function<void()> after_a_round = {};  ///< all ranks call it together, between their writes
  Precedents* precedents = nullptr;          ///< if choices are reused

  double budget_in_bytes() const {
    return std::floor(static_cast<double>(input_bytes) / target.ratio.value());
  }
};

[[noreturn]] inline void refuse_the_ratio(const Job& job, const char* why, Index bytes) {
  reject("the ratio ", job.target.ratio.value(), " cannot be met: it allows ",
         job.budget_in_bytes(), " bytes, and ", why, bytes);
}

struct Survey {
  std::vector<double> kept;  ///< those of the options, and then the fills
  std::vector<BlockSurvey> blocks;
  BlockSurvey all;
  Statistics counted;  ///< what a relative target refers to: all valid entries but the fills
  Extremes::Outliers fills;
  /// Those of them whose error is meant. A complex value with one part missing is missing.
  Statistics meant;

  Index valid_in(Index block) const { return blocks[block].with_kept(kept, count(kept)).valid; }
};

/// Collective. Throws, naming its index, if an entry is infinite.
template <class V>
Survey survey_blocks(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                     const Job& job);

/// Any rank and any thread may call it, but only one at a time in a process.
using Write = std::function<void(Index offset, const Bytes& bytes)>;

struct Encoded {
  Directory directory;  ///< to complete, and to write at `end`
  Index end = 0;
  Survey survey;
  Index moved_low = 0;  ///< about how many entries at each end of the range do not come back
  Index moved_high = 0;
  int passes = 0;
};

/// Collective. The ranks take the blocks in turn, and each writes its own.
template <class V>
Encoded encode_blocks(Schedule& schedule, BlockReader<V> reader, Peers& peers, const Job& job,
                      const Write& write);

/// Dense, in the modes that are coded.
template <class V>
Tensor<V> read_block(Workspace<V>& work, const BlockReader<V>& reader, const Blocking& blocking,
                     Index block) {
  const Box box = blocking.box(block);
  return work.dense(reader.read(work, box).permuted(blocking.coded_modes(box)));
}

/// How many of this rank's blocks are worked on side by side.
int blocks_at_once(const Schedule& schedule, const Job& job, int ranks, bool is_concurrent);

}  // namespace pintuck::detail::codec
