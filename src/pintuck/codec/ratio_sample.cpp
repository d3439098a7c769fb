#include "pintuck/codec/ratio_sample.hpp"

#include <numeric>

#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

/// From the calmest to the roughest, evenly.
Extents typical_blocks(const Survey& survey, Index how_many) {
  const Extents all = calm_first(survey);
  Extents picked;
  for (Index i = 0; i < how_many; ++i)
    picked.push_back(all[(2 * i + 1) * count(all) / (2 * how_many)]);
  return picked;
}

/// A copy with at most about so many entries. Long modes keep a few runs, so that
/// most entries keep their neighbours.
template <class V>
Tensor<V> thinned(Workspace<V>& work, Tensor<V> x, Index entries) {
  constexpr Index shortest_to_halve = 8;
  constexpr Index usual_run = 64;
  Extents kept = x.extents;
  while (3 * product(kept) > 4 * entries) {
    Index& longest = *std::max_element(kept.begin(), kept.end());
    if (longest < shortest_to_halve) break;
    longest /= 2;
  }
  if (kept == x.extents) return work.device().clone("pintuck::sample", x);
  for (int k = x.order() - 1; k >= 0; --k) {
    if (kept[k] == x.extents[k]) continue;
    const Index runs = std::clamp(kept[k] / usual_run, std::min<Index>(kept[k] / 2, 4), Index{16});
    const Index run = kept[k] / runs;
    const Index stride = x.extents[k] / runs;
    Extents extents = x.extents;
    extents[k] = runs * run;
    const Tensor<V> fewer = work.take(extents);
    for (Index i = 0; i < runs; ++i) {
      // Golden steps meet walls and centres too, and follow no period of the data.
      const Index shift = (618 * i + 382 * Index{k}) % 1000 * (stride - run + 1) / 1000;
      work.device().copy(x.slice(k, i * stride + shift, run), fewer.slice(k, i * run, run));
    }
    x = fewer;
  }
  return x;
}

template <class V>
struct SampledPiece {
  Index block;
  Tensor<V> x;
  BlockSurvey survey;

  /// What the whole block may take, if this piece takes so many bytes.
  double bytes_of_its_block(Index bytes, Index block_entries) const {
    const auto entries = static_cast<double>(x.size());
    const auto excess_of = [](double n) {
      return tuning::excess_bits_of_a_piece * std::pow(0x1p15 / n, tuning::power_of_the_excess);
    };
    const double excess = excess_of(entries) - excess_of(static_cast<double>(block_entries));
    // A piece takes b + excess sqrt(b) bits an entry where its block takes b.
    const double root =
        (std::sqrt(excess * excess + 32 * static_cast<double>(bytes) / entries) - excess) / 2;
    return std::max(root * root / 8 * static_cast<double>(block_entries),
                    static_cast<double>(bytes));
  }
};

}  // namespace

template <class V>
TrialCoder coder_of_a_sample(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                             const Job& job, const Survey& survey) {
  const Blocking& blocking = job.blocking;
  const Index all = product(blocking.shape);
  if (all < tuning::fewest_entries_to_sample) return {};
  // A sixteenth, or up to an eighth of small data. Under a memory limit, no more than a block.
  const Index entries = std::min({std::clamp(tuning::fewest_entries_to_sample, all / 16, all / 8),
                                  largest_block / 4, schedule.given_memory() / 128});
  constexpr Index most_to_thin = 8;
  constexpr Index most_picks = 256;
  const Extents picked = typical_blocks(
      survey, std::clamp(entries / product(blocking.tile),
                         std::min(ceil_div(blocking.blocks(), 4), most_to_thin), most_picks));
  std::vector<SampledPiece<V>> mine;
  for (Index i = peers.rank(); i < count(picked); i += peers.size()) {
    if (reader.prepare) reader.prepare({picked[i]});
    schedule.run(1, 1, [&](Workspaces& spaces, Index /*job*/) {
      Workspace<V>& work = spaces.of<V>();
      const Tensor<V> x =
          thinned(work, read_block(work, reader, blocking, picked[i]), entries / count(picked));
      mine.push_back({picked[i], x, survey_block(work, x, survey.kept)});
    });
  }
  Index in_the_picked = 0;
  for (const Index block : picked) in_the_picked += blocking.box(block).size();
  const double weight = static_cast<double>(all) / static_cast<double>(in_the_picked);

  return [&schedule, &peers, &job, &survey, mine, weight](const RatioTrial& trial) {
    const Budget budget(job, survey, trial);
    // Whole numbers add up alike on any number of ranks.
    Extents bytes(mine.size());
    Extents is_lossy(mine.size());
    schedule.run(count(mine), blocks_at_once(schedule, job, peers.size(), true),
                 [&](Workspaces& spaces, Index i) {
                   const SampledPiece<V>& piece = mine[i];
                   const CodedBlock coded =
                       encode_block(spaces, piece.x, piece.survey, budget.of_block(piece.block));
                   bytes[i] = static_cast<Index>(piece.bytes_of_its_block(
                       coded.size(), job.blocking.box(piece.block).size()));
                   is_lossy[i] = coded.errors.largest > 0 ? 1 : 0;
                 });
    const auto total = [&](const Extents& own) {
      return peers.total(static_cast<double>(std::accumulate(own.begin(), own.end(), Index{0})));
    };
    const double size = weight * total(bytes) + static_cast<double>(job.added_bytes);
    return TrialSize{size, total(is_lossy) == 0};
  };
}

template TrialCoder coder_of_a_sample(Schedule&, const BlockReader<float>&, Peers&, const Job&,
                                      const Survey&);
template TrialCoder coder_of_a_sample(Schedule&, const BlockReader<double>&, Peers&, const Job&,
                                      const Survey&);

}  // namespace pintuck::detail::codec
