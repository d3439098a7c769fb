#include "pintuck/codec/encoder.hpp"

#include "pintuck/codec/budget.hpp"
#include "pintuck/codec/ratio_sample.hpp"

namespace pintuck::detail::codec {
namespace {

/// What all ranks learn of a block.
struct Outcome {
  Index block = -1;
  Index size = 0;
  std::uint32_t checksum = 0;
  /// Enough to tell whether two constant blocks are the same.
  std::array<std::byte, 16> start = {};
  EntryErrors errors = {};
  Index moved_low = 0;
  Index moved_high = 0;
  std::array<std::int32_t, max_order> ranks = {};
};

/// One pass that codes every block, in rounds. While a round is coded, the last one is written.
template <class V>
class Pass {
 public:
  Pass(Schedule& schedule, const BlockReader<V>& reader, Peers& peers, const Job& job,
       const Survey& survey, const Budget& budget, const Write& write)
      : schedule_(schedule),
        reader_(reader),
        peers_(peers),
        job_(job),
        survey_(survey),
        budget_(budget),
        write_(write) {
    if (job.precedents != nullptr) {
      before_ = &job.precedents->of(job.blocking,
                                    describe(job.labels.target, job.options) + job.type.name());
      after_.resize(before_->size());
    }
    found_.directory = job.labels;
    found_.end = count(stream_start());
    if (peers.rank() == 0) unwritten_.emplace_back(0, stream_start());
  }

  Encoded run() {
    // Enough that the threads seldom wait for each other, and few enough to hold their bytes.
    constexpr Index blocks_for_a_thread = 8;
    const Extents order = working_order(job_.blocking, job_.chunk);
    const int at_once = blocks_at_once(schedule_, job_, peers_.size(), reader_.is_concurrent);
    const Index each = at_once > 1 ? blocks_for_a_thread * at_once : 1;
    const Index blocks = job_.blocking.blocks();
    for (Index first = 0; first < blocks; first += each * peers_.size())
      code_round(
          {order.begin() + first, order.begin() + std::min(blocks, first + each * peers_.size())},
          at_once);
    if (held_back_.block >= 0) spend_the_rest();
    write_what_is_due();
    if (before_ != nullptr) job_.precedents->pass_on(std::move(after_));
    const Statistics& meant = survey_.meant;
    found_.directory.missing = product(job_.blocking.shape) - errors_.entries;
    // The errors are averaged over the fills too, so those count as zeros.
    const double rms = meant.valid == 0
                           ? 0
                           : meant.rms() * std::sqrt(static_cast<double>(meant.valid) /
                                                     static_cast<double>(errors_.entries));
    ErrorFigure::Record error = ErrorFigure::of_entries(errors_, rms, meant.half_range()).record();
    // The errors of lone parts of complex values are in it too.
    error.at_most = meant.valid < survey_.counted.valid && errors_.largest > 0;
    found_.directory.error = ErrorFigure(error);
    return std::move(found_);
  }

 private:
  Outcome code(Workspaces& spaces, Index block, const Goal& goal, Bytes& bytes) {
    const BlockSurvey& survey = survey_.blocks[block];
    const Tensor<V> x = read_block(spaces.of<V>(), reader_, job_.blocking, block);
    CodedBlock coded = before_ != nullptr
                           ? encode_after(spaces, x, survey, goal, (*before_)[block], after_[block])
                           : encode_block(spaces, x, survey, goal);
    Outcome outcome{block, coded.size(), checksum(coded.bytes), {}, coded.errors};
    outcome.errors.entries = survey_.valid_in(block);
    std::copy_n(coded.bytes.begin(), std::min(coded.bytes.size(), outcome.start.size()),
                outcome.start.begin());
    if (survey.low.value == survey_.all.low.value)
      outcome.moved_low = std::min(coded.moved_low, survey.low.times);
    if (survey.high.value == survey_.all.high.value)
      outcome.moved_high = std::min(coded.moved_high, survey.high.times);
    const Box box = job_.blocking.box(block);
    const Modes modes = job_.blocking.coded_modes(box);
    for (int i = 0; i < count(modes); ++i)
      outcome.ranks[modes[i]] =
          static_cast<std::int32_t>(coded.ranks.empty() ? box.extents[modes[i]] : coded.ranks[i]);
    bytes = std::move(coded.bytes);
    return outcome;
  }

  void code_round(const Extents& blocks, int at_once) {
    const Index ranks = peers_.size();
    const Index each = ceil_div(count(blocks), ranks);
    std::vector<Outcome> mine(each);
    std::vector<Bytes> bytes(each);
    Extents own_blocks;
    for (Index turn = peers_.rank(); turn < count(blocks); turn += ranks)
      own_blocks.push_back(blocks[turn]);
    if (reader_.prepare) reader_.prepare(own_blocks);
    schedule_.run(each, at_once, [&](Workspaces& spaces, Index i) {
      if (i == 0) write_what_is_due();
      if (const Index turn = i * ranks + peers_.rank(); turn < count(blocks))
        mine[i] = code(spaces, blocks[turn], budget_.of_block(blocks[turn]), bytes[i]);
    });
    if (job_.after_a_round) job_.after_a_round();
    std::vector<Outcome> all(each * ranks);
    peers_.all_gather(mine.data(), each * Index{sizeof(Outcome)}, all.data());
    for (Index turn = 0; turn < count(blocks); ++turn) {
      const Outcome& outcome = all[turn % ranks * each + turn / ranks];
      Bytes own = turn % ranks == peers_.rank() ? std::move(bytes[turn / ranks]) : Bytes{};
      if (outcome.block != budget_.held_back() || outcome.size <= count(outcome.start)) {
        count_in(outcome, std::move(own));
        continue;
      }
      held_back_ = outcome;
      held_back_bytes_ = std::move(own);
      holder_ = static_cast<int>(turn % ranks);
    }
  }

  void spend_the_rest() {
    const std::optional<Goal> goal = budget_.corrected(errors_, held_back_.errors);
    const bool is_mine = goal && peers_.rank() == holder_;
    if (is_mine && reader_.prepare) reader_.prepare({held_back_.block});
    schedule_.run(is_mine ? 1 : 0, 1, [&](Workspaces& spaces, Index /*job*/) {
      Bytes bytes;
      const Outcome outcome = code(spaces, held_back_.block, *goal, bytes);
      if (outcome.size > held_back_.size) return;
      held_back_ = outcome;
      held_back_bytes_ = std::move(bytes);
    });
    peers_.broadcast(held_back_, holder_);
    count_in(held_back_, std::move(held_back_bytes_));
  }

  /// The bytes are empty unless they are this rank's.
  void count_in(const Outcome& outcome, Bytes bytes) {
    Directory& directory = found_.directory;
    errors_.merge(outcome.errors);
    found_.moved_low += outcome.moved_low;
    found_.moved_high += outcome.moved_high;
    for (int k = 0; k < count(directory.ranks); ++k)
      directory.ranks[k] = std::max<Index>(directory.ranks[k], outcome.ranks[k]);
    const bool repeats = outcome.size <= count(outcome.start) && outcome.size == last_.size &&
                         outcome.start == last_.start && outcome.block == last_.block + 1;
    last_ = outcome;
    if (repeats) {
      ++directory.runs.back().blocks;
      return;
    }
    directory.runs.push_back({outcome.block, 1, found_.end, outcome.size, outcome.checksum});
    if (!bytes.empty()) unwritten_.emplace_back(found_.end, std::move(bytes));
    found_.end += outcome.size;
  }

  void write_what_is_due() {
    for (const auto& [offset, bytes] : std::exchange(unwritten_, {})) write_(offset, bytes);
  }

  Schedule& schedule_;
  const BlockReader<V>& reader_;
  Peers& peers_;
  const Job& job_;
  const Survey& survey_;
  const Budget& budget_;
  const Write& write_;
  const std::vector<Precedent>* before_ = nullptr;
  std::vector<Precedent> after_;
  Encoded found_;
  EntryErrors errors_;
  Outcome last_;
  Outcome held_back_;
  Bytes held_back_bytes_;
  int holder_ = 0;
  std::vector<std::pair<Index, Bytes>> unwritten_;
};

/// Brings the blocks of a GPU to the host, each by one transfer. Only the calling thread drives the
/// GPU.
template <class V>
BlockReader<V> through_the_host(Workspace<V>& gpu, Workspace<V>& host, const BlockReader<V>& reader,
                                const Blocking& blocking) {
  using Blocks = std::map<Extents, Tensor<V>>;
  const auto held = std::make_shared<Blocks>();
  const auto prepare = [&, held](const Extents& blocks) {
    Blocks before = std::exchange(*held, {});
    for (const Index block : blocks) held->insert(before.extract(blocking.box(block).offsets));
    before.clear();
    for (const Index block : blocks) {
      const Box box = blocking.box(block);
      Tensor<V>& copy = (*held)[box.offsets];
      if (!copy.absent()) continue;
      copy = host.device().allocate("pintuck::block", box.extents, blocking.layout);
      gpu.device().download(read_block(gpu, reader, blocking, block), values_of(copy));
    }
  };
  return {[held](Workspace<V>& /*work*/, const Box& box) { return held->at(box.offsets); }, true,
          prepare};
}

template <class V>
Encoded to_a_ratio(Schedule& schedule, const BlockReader<V>& reader, Peers& peers, const Job& job,
                   const Survey& survey, const Write& write) {
  const double budget = job.budget_in_bytes();
  // A stream that is too large to hold is coded once more.
  const bool holds = budget < static_cast<double>(schedule.memory()) / 32;
  std::optional<Encoded> best;
  std::vector<std::pair<Index, Bytes>> kept;
  RatioTrial of_the_best{};
  Index size = 0;
  int passes = 0;
  const auto code = [&](const RatioTrial& trial, const Write& to) {
    ++passes;
    return Pass<V>(schedule, reader, peers, job, survey, Budget(job, survey, trial), to).run();
  };
  const auto size_of = [&](const Encoded& trial) {
    return trial.end + count(stream_end(trial.directory)) + job.added_bytes;
  };
  const auto refuse = [&](Index least) {
    refuse_the_ratio(job, "the least that this data takes is ", least);
  };
  const TrialCoder code_all = [&](const RatioTrial& trial) {
    decltype(kept) pieces;
    Encoded coded = code(trial, [&](Index offset, const Bytes& bytes) {
      if (holds && static_cast<double>(offset) < budget) pieces.emplace_back(offset, bytes);
    });
    size = size_of(coded);
    const double error = coded.directory.error.highest();
    if (static_cast<double>(size) <= budget && (!best || error < best->directory.error.highest())) {
      best = std::move(coded);
      of_the_best = trial;
      kept = std::move(pieces);
    }
    if (passes == 2 && !best && survey.all.rest.valid < product(job.blocking.shape) &&
        static_cast<double>(size) > 2 * budget) {
      // Constant blocks are soon coded, and show what holes and kept values take.
      const Index least = size_of(code({widest_error(survey.counted), 1, Effort::best},
                                       [](Index /*offset*/, const Bytes& /*bytes*/) {}));
      if (static_cast<double>(least) > budget) refuse(least);
    }
    return TrialSize{static_cast<double>(size), error == 0};
  };
  search_for_a_ratio(job, survey.counted, code_all,
                     [&] { return coder_of_a_sample(schedule, reader, peers, job, survey); });
  if (!best) refuse(size);
  for (const auto& [offset, bytes] : kept) write(offset, bytes);
  if (!holds) best = code(of_the_best, write);
  best->passes = passes;
  return *std::move(best);
}

}  // namespace

template <class V>
Encoded encode_blocks(Schedule& schedule, BlockReader<V> reader, Peers& peers, const Job& job,
                      const Write& write) {
  const Region<double> region(schedule.outer_device(), "pintuck::encode");
  if (schedule.outer_device().traits().host_memory) schedule.outer_device().fence();
  const bool is_one_block = job.blocking.blocks() == 1;
  if (is_one_block && peers.rank() == 0) {
    // It is read once, for the survey and the coding.
    const Tensor<V> block = read_block(schedule.shared().of<V>(), reader, job.blocking, 0);
    reader = BlockReader<V>::of_tensor(block.reshaped(job.blocking.shape, job.blocking.layout));
  }
  Survey survey = survey_blocks(schedule, reader, peers, job);
  Schedule& coder = schedule.for_effort(job.options.effort);
  const BlockReader<V> blocks =
      &coder == &schedule ? reader
                          : through_the_host(schedule.shared().of<V>(), coder.shared().of<V>(),
                                             reader, job.blocking);
  Encoded encoded =
      job.target.ratio
          ? to_a_ratio(coder, blocks, peers, job, survey, write)
          : Pass<V>(coder, blocks, peers, job, survey, Budget(job, survey), write).run();
  encoded.passes =
      is_one_block ? 1 : 1 + std::max(encoded.passes, 1) + (survey.fills.values.empty() ? 0 : 1);
  encoded.survey = std::move(survey);
  return encoded;
}

template Encoded encode_blocks(Schedule&, BlockReader<float>, Peers&, const Job&, const Write&);
template Encoded encode_blocks(Schedule&, BlockReader<double>, Peers&, const Job&, const Write&);

}  // namespace pintuck::detail::codec
