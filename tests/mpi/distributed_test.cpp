// The core in boxes. With tiny boxes, small tensors take the ways of large ones.

#include <unistd.h>

#include "pintuck/io.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/source/spread_source.hpp"
#include "share.hpp"

namespace pintuck::test {
namespace {

using detail::Box;

/// A tensor on ranks whose boxes may be this small.
template <class T = double>
struct InSmallBoxes {
  Share<T> share;
  detail::MpiPeers peers{MPI_COMM_WORLD, false};
  detail::MemorySource<T> local{share.bench.device(), share.tensor};
  detail::DistributedSource<T> source;

  InSmallBoxes(const Array& x, const Modes& split, Index least_box)
      : share(x, split), source(peers, local, x.shape, share.place.offsets) {
    peers.least_box = least_box;
  }
  detail::TuckerData<T> tucker(const Target& target, const Options& options = {}) {
    detail::TuckerData<T> t;
    peers.together([&] {
      t = detail::decompose_tucker(source, target, options);
      EXPECT_EQ(t.tiling != nullptr, peers.size() > 1);
      t.gather_core(source.device());
    });
    return t;
  }
};

Modes some_modes(Dice& dice, int order) {
  Modes modes = dice.permutation(order);
  modes.resize(dice.between(1, order));
  return modes;
}

TEST(Distributed, ProductsAgreeWithPlainLoops) {
  for (int trial = 0; trial < trials(40); ++trial) {
    Dice dice(trial);
    Extents shape(dice.between(1, 4));
    for (Index& n : shape) n = dice.between(1, 13);
    const Array x = dice.gaussian(shape);
    InSmallBoxes on(x, some_modes(dice, detail::count(shape)), 1);
    const Bench<double>& bench = on.share.bench;
    Array expected = x;
    std::vector<Tensor<double>> factors(shape.size());
    for (const int k : some_modes(dice, detail::count(shape))) {
      const Array matrix = dice.gaussian({dice.between(1, 15), shape[k]});
      expected = ttm(expected, k, matrix);
      factors[k] = bench.put(matrix).transposed();
    }
    const auto [core, squared_norm] = detail::project(on.source, factors);
    EXPECT_NEAR(squared_norm, dot(x, x), 1e-12 * dot(x, x));
    EXPECT_LT(distance(expected, bench.get(detail::gathered(bench.device(), core))), 1e-13)
        << trial;
  }
}

TEST(Distributed, EveryMethodGivesTheOneRankResult) {
  const Array x = smooth_with_noise({21, 5, 26, 23});
  for (const Modes& grid : {Modes{3}, {0, 2}, {0, 1, 2, 3}}) {
    InSmallBoxes on(x, grid, 2);
    for (const Method method : {Method::automatic, Method::sub_r_hosvd, Method::r_hosvd,
                                Method::rhkron, Method::hosvd, Method::st_hosvd}) {
      SCOPED_TRACE(to_string(method));
      Options options = with_method(method, 3);
      options.hooi_sweeps = method == Method::r_hosvd ? 1 : 0;
      options.measure_error = true;
      expect_same(x, on.share.bench.tucker(x, Ranks{9, 5, 4, 3}, options),
                  on.tucker(Ranks{9, 5, 4, 3}, options));
    }
    Tolerance capped{1e-5, {7}};
    capped.best_effort = true;
    for (const Target& target : std::vector<Target>{Tolerance{6e-4}, Tolerance{1e-9}, capped})
      expect_same(x, on.share.bench.tucker(x, target), on.tucker(target));
    for (const Method method : {Method::automatic, Method::ltr})
      expect_same(x, on.share.bench.htucker(x, Tolerance{6e-4}, with_method(method)),
                  detail::decompose_htucker(on.source, Tolerance{6e-4}, {}, with_method(method)));
  }
}

TEST(Distributed, TheDefaultFitsWhereverStHosvdDoes) {
  const Array x = Dice(3).low_rank({40, 42, 44}, {30, 30, 30});
  const auto within = [&](Index bytes, Method method) -> std::optional<Report> {
    Share<> share(x, {0});
    share.bench.device().limit_memory(bytes);
    detail::MpiPeers peers(MPI_COMM_WORLD, false);
    peers.least_box = 16;
    detail::MemorySource<double> local(share.bench.device(), share.tensor);
    detail::DistributedSource<double> source(peers, local, x.shape, share.place.offsets);
    Report report;
    try {
      peers.together([&] {
        report = detail::decompose_tucker(source, Tolerance{1e-3}, with_method(method)).report;
      });
    } catch (const detail::OverMemoryLimit&) {
      return std::nullopt;
    }
    return report;
  };
  int fallbacks = 0;
  for (Index bytes = 4'000'000; within(bytes, Method::st_hosvd); bytes = bytes * 9 / 10) {
    const std::optional<Report> report = within(bytes, Method::automatic);
    ASSERT_TRUE(report) << bytes;
    EXPECT_LE(report->relative_error, 1e-3);
    fallbacks += report->repairs == 2 ? 1 : 0;
  }
  // Elsewhere the default may need no more than ST-HOSVD.
  if (size_of(MPI_COMM_WORLD) % 2 == 1 && !Bench<double>().device().traits().team_kernels)
    EXPECT_GT(fallbacks, 0);
}

#ifdef PINTUCK_WITH_IO
TEST(Distributed, RanksThatReadDifferentArchivesAreRefused) {
  if (size_of(MPI_COMM_WORLD) == 1) return;
  const Share<> own(Dice(rank_in(MPI_COMM_WORLD)).gaussian({5, 6}), {0}, MPI_COMM_SELF);
  const std::string path = detail::text("own-", getpid(), ".h5");
  io::save(Exec(), tucker(Exec(), own.ref(), Ranks{3}), path);
  EXPECT_CONTAINS(message_of<Error>([&] { io::load_tucker<double>(Exec(), MPI_COMM_WORLD, path); }),
                  "another file than rank 0 reads");
  std::remove(path.c_str());
}
#endif

TEST(Distributed, SamplesByTeamsAndRepairsGiveTheOneRankResult) {
  Array x = smooth_with_noise({70, 64, 75});
  for (const double spike : {0.0, 0.1}) {
    x.at({59, 3, 41}) += spike * norm(x);
    InSmallBoxes on(x, {0, 2}, 1);
    Options options;
    options.sample_counts = {400};
    for (const Options& with : {Options(), options})
      expect_same(x, on.share.bench.tucker(x, Tolerance{3e-3}, with),
                  on.tucker(Tolerance{3e-3}, with));
  }
}

TEST(Distributed, HugeFloatsKeepTheirTolerance) {
  const Array plain = smooth_with_noise({20, 17, 23});
  const Array x = combined(1e30, plain, 0, plain);
  InSmallBoxes<float> on(x, {0, 1}, 1);
  EXPECT_LE(on.share.bench.checked_error(x, on.tucker(Tolerance{1e-4})), 1e-4);
}

TEST(Distributed, ALargeCoreIsSharedOutEvenly) {
  const Array x = Dice(1).low_rank({76, 72, 80}, {66, 64, 68});
  const Share share(x, {0, 1, 2});
  const auto t = mpi::distributed_tucker(Exec(), share.place, share.ref(), Ranks{66, 64, 68},
                                         with_method(Method::st_hosvd));
  auto entries = static_cast<double>(t.local_core().size());
  EXPECT_LE(entries, 2.0 * 66 * 64 * 68 / size_of(MPI_COMM_WORLD));
  MPI_Allreduce(MPI_IN_PLACE, &entries, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  EXPECT_EQ(entries, 66 * 64 * 68);
  const auto whole = t.gathered(Exec());
  EXPECT_LT(share.bench.checked_error(x, detail::data_of(whole)), 1e-9);
  EXPECT_EQ(share.bench.get(detail::tensor_of<Exec>(t.local_core())).values,
            block(share.bench.get(detail::data_of(whole).core), t.core_offsets(),
                  t.local_core().extents())
                .values);
  EXPECT_EQ(t.factor(2).extent(1), 68);
}

TEST(Distributed, OperationsAgreeWithThoseOnTheGatheredTensor) {
  const Array x = smooth_with_noise({21, 5, 26, 23});
  const Share share(x, {0, 2});
  const Bench<double>& bench = share.bench;
  Options options;
  options.uncompressed = {1, 3};
  auto t = mpi::distributed_tucker(Exec(), share.place, share.ref(), Tolerance{6e-4}, options);
  detail::data_of(t).peers->least_box = 2;
  t = slice(Exec(), t, {{0, 21}, {0, 5}, {0, 26}, {22, 23, -1}});
  const auto whole = t.gathered(Exec());
  const auto expect_alike = [&](const auto& expected, const auto& found) {
    EXPECT_EQ(expected.ranks(), found.ranks());
    EXPECT_NEAR(found.report().error_from_original, expected.report().error_from_original, 1e-9);
    EXPECT_LT(distance(bench.expanded(detail::data_of(expected)),
                       bench.expanded(detail::data_of(found.gathered(Exec())))),
              1e-10);
  };
  const Array y = bench.expanded(detail::data_of(whole));
  EXPECT_NEAR(mpi::norm(Exec(), t), norm(y), 1e-12 * norm(y));
  for (const Modes& modes : {Modes{0}, {3}, {1, 2}, {0, 1, 2, 3}})
    expect_alike(mean(Exec(), whole, modes), mpi::mean(Exec(), t, modes));
  const std::vector<Stride> strides{{2, 9, 2}, {4, 2, -3}, {0, 26}, {5, 11}};
  expect_alike(slice(Exec(), whole, strides), mpi::slice(Exec(), t, strides));
  for (const Target& target :
       std::vector<Target>{Tolerance{2e-3}, Ranks{21, 5, 26, 22}, Ranks{4, 3, 5, 6}})
    expect_alike(truncate(Exec(), whole, target), mpi::truncate(Exec(), t, target));
  for (int trial = 0; trial < 6; ++trial) {
    Dice dice(100 * trial + rank_in(MPI_COMM_WORLD));
    Box box = Box::whole(x.shape);
    for (int k = 0; k < 4; ++k) {
      box.offsets[k] = dice.between(0, x.shape[k] - 1);
      box.extents[k] =
          dice.between(k == 1 ? 0 : 1, std::min(2 + Index{5} * trial, x.shape[k] - box.offsets[k]));
    }
    const Tensor<double> out = bench.put(Array(box.extents), dice.permutation(4), 1);
    reconstruct(
        Exec(), t,
        TensorRef<double, Memory>(detail::RawAccess::address(out), out.extents, out.strides),
        box.offsets);
    if (box.size() == 0) continue;
    EXPECT_LT(distance(block(y, box.offsets, box.extents), bench.get(out)), 1e-12);
  }
  if (size_of(MPI_COMM_WORLD) == 1) return;
  EXPECT_CONTAINS(message_of([&] { mean(Exec(), t, {rank_in(MPI_COMM_WORLD) % 2}); }),
                  "arguments differ");
}

#ifdef PINTUCK_WITH_IO
TEST(Distributed, AnyNumberOfRanksLoadsWhatWasSaved) {
  int id = getpid();
  MPI_Bcast(&id, 1, MPI_INT, 0, MPI_COMM_WORLD);
  const std::string path = detail::text(testing::TempDir(), "pintuck-boxes-", id, ".h5");
  const Array x = Dice(1).low_rank({50, 45, 40}, {44, 40, 36});
  const Share share(x, {1});
  const auto t = mpi::distributed_tucker(Exec(), share.place, share.ref(), Tolerance{1e-9});
  mpi::save(Exec(), t, path);
  EXPECT_CONTAINS(message_of<Error>([&] { mpi::save(Exec(), t, path); }), "exists");
  EXPECT_LT(share.bench.checked_error(x, detail::data_of(io::load_tucker<double>(Exec(), path))),
            1e-9);
  MPI_Comm some = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank_in(MPI_COMM_WORLD) % 3 == 0 ? 1 : 0, 0, &some);
  const auto again = mpi::load_tucker<double>(Exec(), some, path);
  EXPECT_EQ(again.local_core().size() < Index{44} * 40 * 36, size_of(some) > 1);
  EXPECT_EQ(again.relative_error(), t.relative_error());
  const Share back(Array(x.shape), {0, 2}, some);
  mpi::reconstruct(Exec(), back.place, again, back.ref());
  EXPECT_LT(
      distance(block(x, back.place.offsets, back.tensor.extents), back.bench.get(back.tensor)),
      1e-9);
  MPI_Comm_free(&some);
  MPI_Barrier(MPI_COMM_WORLD);
  if (rank_in(MPI_COMM_WORLD) == 0) std::remove(path.c_str());
}
#endif

}  // namespace
}  // namespace pintuck::test
