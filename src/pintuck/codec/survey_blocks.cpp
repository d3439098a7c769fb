#include "pintuck/codec/block/values.hpp"
#include "pintuck/codec/encoder.hpp"

namespace pintuck::detail::codec {
namespace {

template <class V>
[[noreturn]] void refuse_infinity_in(Workspace<V>& work, const BlockReader<V>& reader,
                                     const Box& box) {
  const Scan scan = work.device().scan(reader.read(work, box),
                                       dense_strides(box.extents, last_fastest(count(box.extents))),
                                       NanIs::a_hole);
  if (scan.first_non_finite == Scan::none) fail("the input changed while it was read");
  const Box entry =
      Box{unravel(scan.first_non_finite, box.extents), box.extents}.shifted_by(box.offsets);
  throw InfiniteValue(text("the entry at index ", index_text(entry.offsets), " is Inf"));
}

template <class V>
void look_at_all(Schedule& schedule, const BlockReader<V>& reader, Peers& peers, const Job& job,
                 Survey& survey) {
  const Extents order = working_order(job.blocking, job.chunk);
  const Index blocks = job.blocking.blocks();
  const Index each = ceil_div(blocks, peers.size());
  std::vector<BlockSurvey> mine(each);
  schedule.run(each, blocks_at_once(schedule, job, peers.size(), reader.is_concurrent),
               [&](Workspaces& spaces, Index i) {
                 const Index turn = i * peers.size() + peers.rank();
                 if (turn >= blocks) return;
                 Workspace<V>& work = spaces.of<V>();
                 mine[i] = survey_block(work, read_block(work, reader, job.blocking, order[turn]),
                                        survey.kept);
                 if (mine[i].rest.low == -HUGE_VAL || mine[i].rest.high == HUGE_VAL)
                   refuse_infinity_in(work, reader, job.blocking.box(order[turn]));
               });
  std::vector<BlockSurvey> of_all(each * peers.size());
  peers.all_gather(mine.data(), each * Index{sizeof(BlockSurvey)}, of_all.data());
  survey.blocks.resize(blocks);
  for (Index turn = 0; turn < blocks; ++turn)
    survey.blocks[order[turn]] = of_all[turn % peers.size() * each + turn / peers.size()];
  survey.all = {};
  for (const BlockSurvey& block : survey.blocks) survey.all.merge(block);
}

/// A survey in which further fills are kept, if the range of the other values confirms any.
template <class V>
std::optional<Survey> without_fills(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                                    const Job& job, const Survey& survey) {
  for (std::vector<double> fills = likely_fills(survey.all).values; !fills.empty();) {
    Survey without = survey;
    without.kept.insert(without.kept.end(), fills.begin(), fills.end());
    look_at_all(schedule, reader, peers, job, without);
    const BlockSurvey& others = without.all;
    std::vector<double> confirmed;
    for (int i = count(survey.kept); i < count(without.kept); ++i) {
      if (Extremes::is_far(without.kept[i], others.kept_times[i], others.rest.low,
                           others.rest.high))
        confirmed.push_back(without.kept[i]);
    }
    if (std::exchange(fills, confirmed) == confirmed) return without;
  }
  return std::nullopt;
}

/// With both parts of a complex value missing if one is.
template <class V>
BlockReader<V> whole_values_of(const BlockReader<V>& reader) {
  const auto read = [&reader](Workspace<V>& work, const Box& box) {
    const int last = count(box.extents) - 1;
    Box pairs = box;
    pairs.offsets[last] = 0;
    pairs.extents[last] = 2;
    const Tensor<V> x =
        work.device().clone("pintuck::block", reader.read(work, pairs), all_modes(last + 1));
    const Tensor<V> holes = mask_of(work, x, NAN);
    for (const int part : {0, 1})
      work.run(coding::Mask<V>{coding::Mask<V>::set_value, values_of(x.slice(last, part, 1)),
                               integers_of(holes.slice(last, 1 - part, 1)), x.size() / 2, NAN});
    return x.slice(last, box.offsets[last], box.extents[last]);
  };
  return {read, reader.is_concurrent};
}

}  // namespace

int blocks_at_once(const Schedule& schedule, const Job& job, int ranks, bool is_concurrent) {
  return is_concurrent ? schedule.at_once(
                             ceil_div(job.blocking.blocks(), ranks),
                             product(job.blocking.tile) * of(job.options.effort).bytes_for_an_entry)
                       : 1;
}

template <class V>
Survey survey_blocks(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                     const Job& job) {
  const Region<double> region(schedule.outer_device(), "pintuck::survey_blocks");
  Survey survey;
  for (const double given : job.options.keep) {
    // What the user has typed stands for the nearest value that the data can hold.
    const double value =
        std::abs(given) <= std::numeric_limits<V>::max() ? static_cast<V>(given) : HUGE_VAL;
    if (std::isfinite(value) &&
        std::find(survey.kept.begin(), survey.kept.end(), value) == survey.kept.end())
      survey.kept.push_back(value + 0.0);
  }
  const int given = count(survey.kept);
  look_at_all(schedule, reader, peers, job, survey);
  while (job.finds_fills && job.target.bounds_the_error() && !job.target.rel_error &&
         count(survey.kept) + 2 <= given + 4) {
    std::optional<Survey> without = without_fills(schedule, reader, peers, job, survey);
    if (!without) break;
    survey = *std::move(without);
    survey.fills = {{survey.kept.begin() + given, survey.kept.end()},
                    survey.all.rest.low,
                    survey.all.rest.high};
  }
  survey.meant = survey.counted = survey.all.with_kept(survey.kept, given);
  if (job.type.is_complex() &&
      survey.all.with_kept(survey.kept, count(survey.kept)).valid < product(job.blocking.shape)) {
    Survey whole = survey;
    look_at_all(schedule, whole_values_of(reader), peers, job, whole);
    if (const Statistics meant = whole.all.with_kept(survey.kept, given); meant.valid > 0)
      survey.meant = meant;
  }
  return survey;
}

template Survey survey_blocks(Schedule&, const BlockReader<float>&, Peers&, const Job&);
template Survey survey_blocks(Schedule&, const BlockReader<double>&, Peers&, const Job&);

}  // namespace pintuck::detail::codec
