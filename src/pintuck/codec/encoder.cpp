#include "pintuck/codec/encoder.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail::codec {
namespace {

/// The figures in the directory have this many bits.
constexpr int figure_bits = 27;

/// Of the squared error. The RMSE then lands within 2 % of its target.
constexpr long double share_that_may_be_left = 0.04L;

/// The options of the whole tensor, for a block that has only these of its modes.
Options for_modes(Options options, const Modes& modes) {
  const auto renumbered = [&](const Modes& old) {
    Modes kept;
    for (const int mode : old) {
      if (contains(modes, mode))
        kept.push_back(
            static_cast<int>(std::find(modes.begin(), modes.end(), mode) - modes.begin()));
    }
    return kept;
  };
  options.uncompressed = renumbered(options.uncompressed);
  options.mode_order = renumbered(options.mode_order);
  if (options.sample_counts.size() > 1)
    options.sample_counts = select(options.sample_counts, modes);
  return options;
}

/// Blocks that are cut from one chunk of the input get the same number. Other blocks all get 0.
Index chunk_of(const Job& job, Index block) {
  const Blocking& b = job.blocking;
  if (job.chunk.empty() || saturating_product(job.chunk) <= product(b.tile)) return 0;
  const Box box = b.box(block);
  Index number = 0;
  for (auto k = b.layout.rbegin(); k != b.layout.rend(); ++k)
    number = number * ceil_div(b.shape[*k], job.chunk[*k]) + box.offsets[*k] / job.chunk[*k];
  return number;
}

/// Chunk by chunk, and else the calm blocks first. They often cannot spend their share of the
/// error, and the others can.
Extents in_working_order(const Job& job, const std::vector<Statistics>& blocks) {
  std::vector<std::tuple<Index, long double, Index>> keys;
  keys.reserve(blocks.size());
  for (Index b = 0; b < static_cast<Index>(blocks.size()); ++b)
    keys.emplace_back(
        chunk_of(job, b),
        std::fmin(blocks[b].squared_deviations / std::max<Index>(blocks[b].valid, 1), HUGE_VALL),
        b);
  std::sort(keys.begin(), keys.end());
  Extents order(blocks.size());
  std::transform(keys.begin(), keys.end(), order.begin(),
                 [](const auto& key) { return std::get<2>(key); });
  return order;
}

template <class V>
class Encoder {
 public:
  Encoder(Workspaces& spaces, Source<V>& source, Peers& peers, const Job& job)
      : spaces_(spaces),
        source_(source),
        peers_(peers),
        job_(job),
        blocking_(job.blocking),
        directory_{job.blocking, std::is_same_v<V, float>, job.target, job.options.method} {
    directory_.ranks.assign(blocking_.shape.size(), 1);
  }

  Encoded run() {
    survey();
    set_goal();
    if (peers_.rank() == 0) job_.write(stream_start());
    for (Index first = 0; first < blocking_.blocks(); first += peers_.size()) code_round(first);
    spend_the_rest();

    const auto entries = static_cast<long double>(std::max<Index>(all_.valid, 1));
    const long double rms = std::sqrt(all_.squared_norm() / entries);
    const auto relative = [&](long double squares) {
      return squares > 0
                 ? shortened(static_cast<double>(std::sqrt(squares / entries) / rms), figure_bits)
                 : 0;
    };
    directory_.missing = source_.size() - all_.valid;
    directory_.error =
        ErrorFigure::of_entries(all_.valid, shortened(static_cast<double>(rms), figure_bits),
                                shortened(half_range(), figure_bits), relative(squared_error_),
                                shortened(relative(squared_margin_), 6), largest_error_);
    return {directory_, all_};
  }

 private:
  static constexpr int all_tries = 12;

  struct Outcome {
    Index block = 0;
    Index size = 0;
    long double squared_error = 0;
    long double squared_margin = 0;
    double largest_error = 0;
    std::array<Index, max_order> ranks = {};

    long double spent() const {
      return std::pow(std::sqrt(squared_error) + std::sqrt(squared_margin), 2);
    }
  };

  double half_range() const { return all_.valid > 0 ? all_.high / 2 - all_.low / 2 : 0; }

  /// In place, if the source holds it so.
  const Tensor<V>& read(Index block) {
    if (block == block_in_hand_) return in_hand_;
    in_hand_ = {};
    const Box box = blocking_.box(block);
    const Modes modes = blocking_.coded_modes(box);
    Workspace<V>& work = spaces_.of<V>();
    source_.sweep(box, {}, [&](const Box& at, const Tensor<V>& part) {
      if (at.extents == box.extents) {
        in_hand_ = work.dense(part.permuted(modes));
        return;
      }
      if (in_hand_.absent()) in_hand_ = work.take(select(box.extents, modes));
      work.device().copy(part.permuted(modes),
                         in_hand_.block(at.relative_to(box.offsets).select(modes)));
    });
    block_in_hand_ = block;
    return in_hand_;
  }

  void survey() {
    statistics_.resize(blocking_.blocks());
    order_ = in_working_order(job_, statistics_);
    for (Index first = 0; first < blocking_.blocks(); first += peers_.size()) {
      const Index turn = first + peers_.rank();
      const std::vector<Statistics> found = peers_.from_all(
          turn < blocking_.blocks() ? survey_block(spaces_.of<V>(), read(order_[turn]))
                                    : Statistics{});
      for (Index i = 0; i < std::min<Index>(peers_.size(), blocking_.blocks() - first); ++i)
        statistics_[order_[first + i]] = found[i];
    }
    for (const Statistics& block : statistics_) all_.merge(block);
    order_ = in_working_order(job_, statistics_);
    if (all_.low == -HUGE_VAL || all_.high == HUGE_VAL) refuse_infinity(source_);
  }

  void set_goal() {
    const Target& target = job_.target;
    goal_.precision = job_.precision;
    goal_.from_wavelets = job_.from_wavelets;
    if (!target.bounds_the_error()) {
      goal_.ranks = one_for_each(target.ranks, source_.order(), "ranks", "modes");
      return;
    }
    if (all_.valid == 0) return;
    const long double rms = std::sqrt(all_.squared_norm() / all_.valid);
    const long double allowed =
        target.max_error ? *target.max_error : ErrorFigure::allowed_rmse(target, rms, half_range());
    if (allowed < job_.precision.epsilon * rms || allowed < std::abs(job_.precision.step) / 2 ||
        allowed == 0)
      return;
    goal_.max_error = target.max_error;
    // Two backends may round an entry to different floats, and the directory rounds its figures up.
    constexpr long double share_to_spend = 0.999L;

    if (target.max_error) return;
    goal_.squared_error = share_to_spend * allowed * allowed * all_.valid;
    entries_left_ = all_.valid;
    may_leave_ = share_that_may_be_left * *goal_.squared_error;
  }

  /// `tries` is for a large block; on a small one a try is cheap, and the last bytes count.
  CodedBlock code(Index block, long double squared_error, long double may_leave, int tries) {
    const Box box = blocking_.box(block);
    const Modes modes = blocking_.coded_modes(box);
    Goal goal = goal_;
    goal.options = for_modes(job_.options, modes);
    if (!goal.ranks.empty()) goal.ranks = select(goal.ranks, modes);
    if (goal.squared_error) {
      goal.squared_error = squared_error;
      goal.effort =
          box.size() <= small_block
              ? Effort{0.992, 24}
              : Effort{std::max(0.7, static_cast<double>(1 - may_leave / squared_error)), tries};
    }
    return encode_block(spaces_, read(block), statistics_[block], goal);
  }

  Outcome outcome_of(Index block, const CodedBlock& coded) const {
    const long double margin =
        coded.margin * std::sqrt(static_cast<long double>(statistics_[block].valid));
    Outcome outcome{block, coded.size(), coded.squared_error, margin * margin, coded.largest_error};
    const Box box = blocking_.box(block);
    const Modes modes = blocking_.coded_modes(box);
    for (int i = 0; i < count(modes); ++i)
      outcome.ranks[modes[i]] = coded.ranks.empty() ? box.extents[modes[i]] : coded.ranks[i];
    return outcome;
  }

  void code_round(Index first) {
    const auto busy = static_cast<int>(std::min<Index>(peers_.size(), blocking_.blocks() - first));
    const int rank = peers_.rank();
    CodedBlock coded;
    Outcome mine;
    if (rank < busy) {
      // Every entry that is left gets the same share of the error that is left.
      const Index block = order_[first + rank];
      const long double share = goal_.squared_error.value_or(0) * statistics_[block].valid /
                                std::max<Index>(entries_left_, 1);
      const bool last = first + busy == blocking_.blocks();
      coded = code(block, share, last ? may_leave_ / busy : share,
                   blocking_.blocks() == 1 ? all_tries : 2);
      mine = outcome_of(block, coded);
    }
    const std::vector<Outcome> outcomes = peers_.from_all(mine);
    for (int from = 0; from < busy; ++from) {
      Outcome outcome = outcomes[from];
      if (from > 0) {
        if (rank == 0) coded.bytes.resize(outcome.size);
        const std::vector<Peers::Message> message{
            {rank == 0 ? from : 0, coded.bytes.data(), coded.size()}};
        peers_.exchange(rank == from ? message : decltype(message){},
                        rank == 0 ? message : decltype(message){});
      }
      entries_left_ -= statistics_[outcome.block].valid;
      if (goal_.squared_error) {
        goal_.squared_error = std::max(0.0L, *goal_.squared_error - outcome.spent());
        if (outcome.size > held_back_.size) {
          std::swap(outcome, held_back_);
          if (rank == 0) std::swap(coded.bytes, held_back_bytes_);
        }
      }
      if (outcome.size > 0) count_in(outcome, coded.bytes);
    }
  }

  /// A block of few numbers cannot land on its share of the error. What such blocks have left goes
  /// to the one of most bytes.
  void spend_the_rest() {
    if (held_back_.size == 0) return;
    if (peers_.rank() == 0 && blocking_.blocks() > 1 && *goal_.squared_error > may_leave_) {
      CodedBlock coded =
          code(held_back_.block, held_back_.spent() + *goal_.squared_error, may_leave_, all_tries);
      if (coded.size() <= held_back_.size) {
        held_back_ = outcome_of(held_back_.block, coded);
        held_back_bytes_ = std::move(coded.bytes);
      }
    }
    peers_.broadcast(held_back_);
    count_in(held_back_, held_back_bytes_);
  }

  void count_in(const Outcome& outcome, const Bytes& bytes) {
    if (peers_.rank() == 0) store(outcome.block, bytes);
    squared_error_ += outcome.squared_error;
    squared_margin_ += outcome.squared_margin;
    largest_error_ = std::max(largest_error_, outcome.largest_error);
    for (int k = 0; k < source_.order(); ++k)
      directory_.ranks[k] = std::max(directory_.ranks[k], outcome.ranks[k]);
  }

  void store(Index block, const Bytes& bytes) {
    std::vector<Run>& runs = directory_.runs;
    if (bytes == last_short_block_ && block == runs.back().first_block + runs.back().blocks) {
      ++runs.back().blocks;
      return;
    }
    constexpr std::size_t short_block = 1 << 16;
    last_short_block_ = bytes.size() <= short_block ? bytes : Bytes{};
    const Index offset =
        runs.empty() ? count(stream_start()) : runs.back().offset + runs.back().size;
    runs.push_back({block, 1, offset, static_cast<Index>(bytes.size()), checksum(bytes)});
    job_.write(bytes);
  }

  Workspaces& spaces_;
  Source<V>& source_;
  Peers& peers_;
  const Job& job_;
  const Blocking& blocking_;
  Directory directory_;
  Index block_in_hand_ = -1;
  Tensor<V> in_hand_;
  std::vector<Statistics> statistics_;
  Statistics all_;
  Extents order_;
  Goal goal_;  ///< for all blocks that are left
  Index entries_left_ = 0;
  long double may_leave_ = 0;
  Outcome held_back_;
  Bytes held_back_bytes_;
  long double squared_error_ = 0;
  long double squared_margin_ = 0;
  double largest_error_ = 0;
  Bytes last_short_block_;
};

}  // namespace

void check_coded_request(const Extents& shape, const Target& target, const Options& options) {
  if (!target.bounds_the_error()) return check_tucker_request(shape, target, options);
  check_request(shape, Ranks(1), options);
  for (const auto& [value, name] :
       {std::pair{target.rmse, "RMSE"}, {target.max_error, "largest error"}}) {
    if (value && !(*value >= 0 && std::isfinite(*value)))
      reject("the ", name, " must be 0 or more and finite, got ", *value);
  }
  if (target.psnr && !(*target.psnr > 0 && std::isfinite(*target.psnr)))
    reject("the PSNR must be positive and finite, got ", *target.psnr);
  if (target.tolerance && !(*target.tolerance >= 0 && *target.tolerance < 1))
    reject("the tolerance must be 0 or more and below 1, got ", *target.tolerance);
  if (!target.ranks.empty())
    reject("a coded stream takes no cap on the ranks; give either ranks or an error");
  if (options.method != Method::automatic || options.hooi_sweeps > 0)
    reject(
        "a coded stream chooses its own bases for an error; a named method or HOOI needs ranks, or "
        "an HDF5 archive");
}

Blocking choose_blocking(const Extents& shape, const Modes& layout, const Extents& chunk,
                         Index memory_limit, int ranks) {
  // A float block that is coded in double holds about a dozen arrays of its size.
  constexpr Index bytes_for_an_entry = 128;
  constexpr Index least_for_a_rank = Index{1} << 20;
  const Index most =
      std::min({largest_block, memory_limit / bytes_for_an_entry,
                std::max(least_for_a_rank, ceil_div(product(shape), ranks) / 16 * 17)});
  Blocking b{shape, layout, shape};
  const bool inside_chunks =
      !chunk.empty() && saturating_product(chunk) > most && product(shape) > most;
  for (int k = 0; inside_chunks && k < count(shape); ++k) b.tile[k] = std::min(shape[k], chunk[k]);
  // Cuts through the fastest mode shorten every read, and cuts through chunks repeat their
  // decoding.
  const auto claim_to_a_cut = [&](int k) {
    const bool cuts_chunks = !chunk.empty() && b.tile[k] < 2 * chunk[k];
    return b.tile[k] == 1
               ? 0
               : static_cast<double>(b.tile[k]) / (k == layout[0] ? 8 : 1) / (cuts_chunks ? 4 : 1);
  };
  while (product(b.tile) > most) {
    const int k = *std::max_element(layout.rbegin(), layout.rend(), [&](int i, int j) {
      return claim_to_a_cut(i) < claim_to_a_cut(j);
    });
    b.tile[k] =
        ceil_div(shape[k], ceil_div(shape[k], b.tile[k] - std::max<Index>(1, b.tile[k] / 16)));
  }
  // A block that lies in two chunks needs both.
  for (int k = 0; inside_chunks && k < count(shape); ++k) {
    Index divisor = b.tile[k];
    while (chunk[k] < shape[k] && chunk[k] % divisor != 0) --divisor;
    if (3 * divisor >= b.tile[k]) b.tile[k] = divisor;
  }
  return b;
}

template <class V>
Encoded encode_blocks(Workspaces& spaces, Source<V>& source, Peers& peers, const Job& job) {
  const Region<V> region(source.device(), "pintuck::encode");
  return Encoder<V>(spaces, source, peers, job).run();
}

#define PINTUCK_INSTANTIATE(T) \
  template Encoded encode_blocks(Workspaces&, Source<T>&, Peers&, const Job&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
