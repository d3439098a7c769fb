#include "pintuck/codec/encoder.hpp"
#include "pintuck/codec/tuning.hpp"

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
  fail("the entry at index ", index_text(entry.offsets), " is Inf");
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

Extremes::Outliers outliers_of(const BlockSurvey& all) {
  // Of only two values, neither is odd unless it is huge.
  constexpr double huge = 1e15;
  if (!(all.low.next < -all.high.value) &&
      (std::isinf(all.low.next) || std::max(-all.rest.low, all.rest.high) < huge))
    return {};
  Extremes extremes;
  extremes.add_value(all.low.value, all.low.times);
  extremes.add_value(-all.high.value, all.high.times);
  extremes.add_value(all.low.next, 0);
  extremes.add_value(-all.high.next, 0);
  return extremes.outliers();
}

}  // namespace

int blocks_at_once(const Schedule& schedule, const Job& job, int ranks, bool is_concurrent) {
  return is_concurrent ? schedule.at_once(ceil_div(job.blocking.blocks(), ranks),
                                          product(job.blocking.tile) *
                                              tuning::of(job.options.effort).bytes_for_an_entry)
                       : 1;
}

template <class V>
Survey survey_blocks(Schedule& schedule, const BlockReader<V>& reader, Peers& peers,
                     const Job& job) {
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
    const Extremes::Outliers found = outliers_of(survey.all);
    if (found.values.empty()) break;
    survey.kept.insert(survey.kept.end(), found.values.begin(), found.values.end());
    look_at_all(schedule, reader, peers, job, survey);
    survey.fills = {{survey.kept.begin() + given, survey.kept.end()},
                    survey.all.rest.low,
                    survey.all.rest.high};
  }
  survey.counted = survey.all.with_kept(survey.kept, given);
  return survey;
}

template Survey survey_blocks(Schedule&, const BlockReader<float>&, Peers&, const Job&);
template Survey survey_blocks(Schedule&, const BlockReader<double>&, Peers&, const Job&);

}  // namespace pintuck::detail::codec
