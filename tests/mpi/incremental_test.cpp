#include <unistd.h>

#include "pintuck/io.hpp"
#include "share.hpp"
#include "support/steps.hpp"

namespace pintuck::test {
namespace {

template <class History>
Array all_steps_of(const History& history) {
  return Bench<typename History::value_type>().expanded(
      detail::data_of(history.result().gathered(Exec())));
}

template <class T>
void expect_the_one_rank_history(const Array& x, const Modes& split, double tolerance,
                                 bool per_step, Index least_box) {
  Options options;
  options.per_step = per_step;
  const Share<T> first(step_of(x, 0), split);
  const Share<T> whole(step_of(x, 0), split, MPI_COMM_SELF);
  mpi::IncrementalTucker shared(Exec(), first.place, first.ref(), Tolerance{tolerance}, options);
  mpi::IncrementalTucker alone(Exec(), whole.place, whole.ref(), Tolerance{tolerance}, options);
  detail::data_of(shared)->peers().least_box = least_box;
  for (Index t = 0; t < x.shape[0]; ++t) {
    shared.append(Share<T>(step_of(x, t), split).ref());
    alone.append(Share<T>(step_of(x, t), split, MPI_COMM_SELF).ref());
  }
  const auto t = shared.result();
  const Array y = all_steps_of(shared);
  EXPECT_LE(distance(x, y), t.relative_error());
  EXPECT_LE(t.relative_error(), tolerance);
  EXPECT_NEAR(t.relative_error(), alone.result().relative_error(), 1e-3 * tolerance);
  EXPECT_LT(distance(all_steps_of(alone), y), 1e-3 * tolerance);
  if (least_box == 1 && size_of(MPI_COMM_WORLD) > 1) {
    for (const detail::CorePiece& piece : detail::data_of(shared)->state().pieces)
      EXPECT_LT(piece.values.local.size(), detail::product(piece.values.shape()));
  }
}

TEST(SharedHistories, DoNotDependOnTheRanks) {
  const Array x = Bench<float>::rounded(travelling_wave({full_or_small(23, 9), 12, 3, 14}));
  expect_the_one_rank_history<double>(x, {0, 2}, 1e-2, false, 1);
  expect_the_one_rank_history<double>(x, {1}, 1e-9, false, 4);
  expect_the_one_rank_history<float>(x, {2}, 1e-2, true, 1);
  expect_the_one_rank_history<double>(x, {0, 1, 2}, 1e-3, true, 1 << 14);
}

TEST(SharedHistories, RefuseABadStepOnAllRanksAndResumeOnOthers) {
  const Array x = travelling_wave({19, 12, 14});
  int process = getpid();
  MPI_Bcast(&process, 1, MPI_INT, 0, MPI_COMM_WORLD);
  const std::string path = detail::text("history-", process, ".h5");
  const Share<> first(step_of(x, 0), {0});
  mpi::IncrementalTucker history(Exec(), first.place, first.ref(), Tolerance{1e-2});
  detail::data_of(history)->peers().least_box = 2;
  for (Index t = 0; t < 10; ++t) history.append(Share<>(step_of(x, t), {0}).ref(), t);
  Array bad = step_of(x, 10);
  bad.at({11, 3}) = NAN;
  EXPECT_THROW(history.append(Share<>(bad, {0}).ref()), NonFiniteValue);
  EXPECT_THROW(history.append(Share<>(Array({12, 13}), {0}).ref()), InvalidArgument);
  io::save(Exec(), history, path);

  MPI_Comm half = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank_in(MPI_COMM_WORLD) % 2, 0, &half);
  {
    auto resumed = io::load_incremental<double>(Exec(), Share<>(bad, {1}, half).place, path);
    for (Index t = 10; t < 19; ++t) {
      history.append(Share<>(step_of(x, t), {0}).ref());
      resumed.append(Share<>(step_of(x, t), {1}, half).ref());
    }
    EXPECT_EQ(resumed.time(9), 9);
    EXPECT_LE(distance(x, all_steps_of(resumed)), 1e-2);
    EXPECT_LT(distance(all_steps_of(history), all_steps_of(resumed)), 1e-9);
  }
  MPI_Comm_free(&half);
  EXPECT_CONTAINS(message_of([&] {
                    io::load_incremental<double>(Exec(), {MPI_COMM_WORLD, {12, 13}, {0, 0}}, path);
                  }),
                  "12x14, not 12x13");
  if (rank_in(MPI_COMM_WORLD) == 0) std::remove(path.c_str());
}

}  // namespace
}  // namespace pintuck::test
