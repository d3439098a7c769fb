#include "pintuck/mpi.hpp"

#include <unistd.h>
#include <cmath>

#include "pintuck/mpi/schedule.hpp"
#include "share.hpp"

namespace pintuck::test {
namespace {

const std::vector<Modes> grids{{3}, {0, 2}, {1, 2, 3}};

TEST(Mpi, TuckerGivesTheOneRankResult) {
  const Array x = smooth_with_noise({21, 5, 26, 23});
  for (const Modes& grid : grids) {
    const Share share(x, grid);
    for (const Method method : {Method::automatic, Method::sub_r_hosvd, Method::r_hosvd,
                                Method::rhkron, Method::hosvd, Method::st_hosvd}) {
      SCOPED_TRACE(to_string(method));
      Options options = with_method(method, 3);
      options.hooi_sweeps = method == Method::r_hosvd ? 1 : 0;
      options.route = method == Method::hosvd ? Route::qr : Route::automatic;
      const auto alone = share.bench.tucker(x, Ranks{3, 2, 4, 3}, options);
      const auto t = mpi::tucker(Exec(), share.place, share.ref(), Ranks{3, 2, 4, 3}, options);
      expect_same(x, alone, detail::data_of(t));
      EXPECT_LT(distance(share.bench.get(alone.factors[2]),
                         share.bench.get(detail::data_of(t).factors[2])),
                1e-7);
    }
    for (const double tolerance : {1e-2, 1e-9}) {
      expect_same(
          x, share.bench.tucker(x, Tolerance{tolerance}),
          detail::data_of(mpi::tucker(Exec(), share.place, share.ref(), Tolerance{tolerance})));
    }
  }
}

TEST(Mpi, HTuckerGivesTheOneRankResult) {
  const Array x = smooth_with_noise({21, 5, 26, 23});
  const Tree tree = Tree::parse("((3,0),(1,2))");
  for (const Modes& grid : grids) {
    const Share share(x, grid);
    for (const Method method : {Method::automatic, Method::sub_r_rtl, Method::rtl, Method::ltr}) {
      SCOPED_TRACE(to_string(method));
      const Target target =
          method == Method::sub_r_rtl || grid.size() == 1 ? Target(Ranks{3}) : Tolerance{1e-2};
      expect_same(x, share.bench.htucker(x, target, with_method(method), tree),
                  detail::data_of(mpi::htucker(Exec(), share.place, share.ref(), target, tree,
                                               with_method(method))));
    }
  }
}

TEST(Mpi, RepairAndItsLastFallbackWork) {
  Array x = Dice(1).low_rank({60, 50, 70}, {2, 2, 2});
  x.at({59, 3, 41}) = 0.3 * norm(x);
  const Share share(x, {0, 2});
  const auto repaired = mpi::tucker(Exec(), share.place, share.ref(), Ranks{3});
  EXPECT_EQ(repaired.report().repairs, 1);
  EXPECT_LT(share.bench.checked_error(x, detail::data_of(repaired)), 1e-10);
  Tolerance capped{1e-3, {2}};
  capped.best_effort = true;
  const auto fallen_back = mpi::tucker(Exec(), share.place, share.ref(), capped);
  EXPECT_GE(fallen_back.report().repairs, 2);
  expect_same(x, share.bench.tucker(x, capped), detail::data_of(fallen_back));
}

TEST(Mpi, TinyHugeAndFloatTensorsWorkOnASubCommunicator) {
  MPI_Comm half = MPI_COMM_NULL;
  const int colour = rank_in(MPI_COMM_WORLD) % 2;
  MPI_Comm_split(MPI_COMM_WORLD, colour, 0, &half);
  for (const Extents& shape : {Extents{1, 2, 1}, Extents{40, 30 + colour, 35}}) {
    const Array plain = Dice(colour).low_rank(shape, {1, 1, 1});
    const Array x = combined(1e30, plain, 0, plain);
    const Share<float> share(x, {1}, half);
    const auto t = mpi::tucker(Exec(), share.place, share.ref(), Tolerance{1e-3});
    EXPECT_LE(share.bench.checked_error(x, detail::data_of(t)), 1e-3);
    share.bench.device().fill(share.tensor, 0);
    mpi::reconstruct(Exec(), share.place, t, share.ref());
    if (share.tensor.size() == 0) continue;
    EXPECT_LT(distance(block(x, share.place.offsets, share.tensor.extents),
                       share.bench.get(share.tensor)),
              1e-4);
  }
  MPI_Comm_free(&half);
}

TEST(Mpi, MoreRanksThanEntriesWork) {
  const Array x = Dice(1).gaussian({1, 2, 1});
  const Share share(x, {1});
  expect_same(x, share.bench.tucker(x, Ranks{1}),
              detail::data_of(mpi::tucker(Exec(), share.place, share.ref(), Ranks{1})));
  expect_same(x, share.bench.htucker(x, Tolerance{0.1}),
              detail::data_of(mpi::htucker(Exec(), share.place, share.ref(), Tolerance{0.1})));
}

TEST(Mpi, AFailureOnOneRankIsThrownOnAll) {
  Array x = smooth_with_noise({40, 30, 36});
  Share share(x, {2});
  const bool last = rank_in(MPI_COMM_WORLD) == size_of(MPI_COMM_WORLD) - 1;
  const auto refusal = [&](const mpi::Placement& place, const TensorRef<double, Memory>& ref,
                           Index rank) {
    return message_of([&] { mpi::tucker(Exec(), place, ref, Ranks{rank}); });
  };
  mpi::Placement moved = share.place;
  moved.offsets[2] += last ? 1 : 0;
  EXPECT_CONTAINS(refusal(moved, share.ref(), 2), "does not lie inside");
  Extents shorter = share.tensor.extents;
  shorter[0] -= last ? 1 : 0;
  EXPECT_CONTAINS(refusal(share.place, {share.ref().data(), shorter, share.tensor.strides}, 2),
                  "gap");
  if (size_of(MPI_COMM_WORLD) > 1) {
    moved.offsets[2] -= last ? 2 : 0;
    EXPECT_CONTAINS(refusal(moved, share.ref(), 2), "overlap");
    EXPECT_CONTAINS(refusal(share.place, share.ref(), last ? 3 : 2), "arguments differ");
  }
  x.at({7, 8, 35}) = std::nan("");
  const Share broken(x, {2});
  EXPECT_CONTAINS(message_of<NonFiniteValue>(
                      [&] { mpi::htucker(Exec(), broken.place, broken.ref(), Ranks{2}); }),
                  "(7, 8, 35)");

  detail::MpiPeers peers(MPI_COMM_WORLD, false);
  EXPECT_EQ(message_of<Error>([&] {
              peers.together([&] {
                peers.total(1);
                if (last) throw std::runtime_error("the disk broke");
                peers.total(2);
              });
            }),
            "the disk broke");
}

TEST(Mpi, ASeriesTakesUnevenAndEmptyBlocks) {
  int id = getpid();
  MPI_Bcast(&id, 1, MPI_INT, 0, MPI_COMM_WORLD);
  const std::string path = detail::text(testing::TempDir(), "pintuck-series-", id, ".ptk");
  const Array x = smooth_with_noise({9, 5, 8});
  const Share mine(x, {1});
  mpi::Series series(MPI_COMM_WORLD, path, Tolerance{1e-3});
  EXPECT_CONTAINS(message_of([&] {
                    series.append(Exec(), mine.ref(), {9, 6, 8}, mine.place.offsets);
                  }),
                  "gap");
  series.append(Exec(), mine.ref(), x.shape, mine.place.offsets);
  const Share whole(Array(x.shape), {1}, MPI_COMM_SELF);
  series.read(Exec(), 0, whole.ref());
  EXPECT_EQ(series.steps(), 1);
  EXPECT_LE(distance(x, whole.bench.get(whole.tensor)), 1e-3);
  if (rank_in(MPI_COMM_WORLD) == 0) std::remove(path.c_str());
}

TEST(Mpi, LongMessagesGoInPieces) {
  const Array x = smooth_with_noise({40, 30, 36});
  const Share share(x, {0, 1});
  detail::MpiPeers peers(MPI_COMM_WORLD, false, 1000);
  detail::MemorySource local(share.bench.device(), share.tensor);
  detail::DistributedSource source(peers, local, x.shape, share.place.offsets);
  expect_same(x, share.bench.tucker(x, Ranks{4}), detail::decompose_tucker(source, Ranks{4}, {}));
}

// The formula of docs/guides/mpi.md.
TEST(Mpi, BytesSentFollowTheFormula) {
  constexpr double d = 4;
  constexpr double n = 32;
  constexpr double r = 8;
  constexpr double s = 2000;
  const auto ranks = static_cast<double>(size_of(MPI_COMM_WORLD));
  const Array x = Dice(1).low_rank(Extents(4, 32), Extents(4, 8));
  const Bench<double> bench;
  Extents offsets(4, 0);
  Extents extents = x.shape;
  offsets[3] = Index{32} * rank_in(MPI_COMM_WORLD) / size_of(MPI_COMM_WORLD);
  extents[3] = Index{32} * (rank_in(MPI_COMM_WORLD) + 1) / size_of(MPI_COMM_WORLD) - offsets[3];
  Options options;
  options.sample_counts = {2000};
  const auto t =
      mpi::tucker(Exec(), {MPI_COMM_WORLD, x.shape, offsets},
                  detail::ref_to<Memory>(bench.put(block(x, offsets, extents))), Ranks{8}, options);
  double hops = 0;
  for (int distance = 0; distance < ranks; ++distance) hops += __builtin_popcount(distance) / ranks;
  const double predicted =
      ranks == 1 ? 0 : 8 * (hops * d * n * s + d * n * r + ranks * std::pow(r, d));
  EXPECT_NEAR(static_cast<double>(t.report().bytes_sent), predicted, 0.02 * predicted);
}

TEST(Mpi, PanelsReachAllRanksInLogarithmicallyManyMessages) {
  detail::MpiPeers peers(MPI_COMM_WORLD, false);
  const Bench<double> bench;
  const Array x = Dice(2).gaussian({24, 24});
  const Index rows = 24 / peers.size();
  const Extents offsets{rows * peers.rank(), 0};
  detail::MemorySource<double> local(bench.device(), bench.put(block(x, offsets, {rows, 24})));
  detail::DistributedSource<double> source(peers, local, x.shape, offsets);
  peers.least_box = 1;
  const Index before = peers.traffic().messages;
  int visits = 0;
  source.sweep(detail::Box::whole(x.shape), {0},
               [&](const detail::Box& box, const Tensor<double>& panel) {
                 EXPECT_EQ(bench.get(panel).values, block(x, box.offsets, box.extents).values);
                 ++visits;
               });
  EXPECT_EQ(visits, 1);
  // Each step is one message out, one in, and the question whether a rank has failed.
  const auto steps = static_cast<Index>(std::ceil(std::log2(peers.size())));
  EXPECT_EQ(peers.traffic().messages - before, steps * (2 + steps));
}

TEST(Schedule, BalancesByCost) {
  EXPECT_EQ(detail::schedule({1, 10, 4, 5}, 2), (std::vector{1, 0, 1, 1}));
  EXPECT_EQ(detail::schedule({1, 3, 2}, 8), (std::vector{2, 0, 1}));
}

}  // namespace
}  // namespace pintuck::test

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  testing::InitGoogleTest(&argc, argv);
  Kokkos::initialize(argc, argv);
  const int status = RUN_ALL_TESTS();
  Kokkos::finalize();
  MPI_Finalize();
  return status;
}
