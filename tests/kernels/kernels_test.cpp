#include <sys/mman.h>
#include <atomic>
#include <cmath>
#include <map>
#include <set>
#include <thread>

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "pintuck/source/memory_source.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

using detail::Combine;

TEST(Sampling, DrawsDistinctSortedIndicesFromAnyPopulation) {
  for (const Index population : {Index{50}, Index{51}, Index{1} << 62}) {
    const Extents sample = detail::sample_without_replacement({1, 2, 0}, population, 50);
    const std::set<Index> distinct(sample.begin(), sample.end());
    EXPECT_EQ(Extents(distinct.begin(), distinct.end()), sample);
    EXPECT_EQ(sample.size(), 50U);
    EXPECT_GE(sample.front(), 0);
    EXPECT_LT(sample.back(), population);
    EXPECT_GT(sample.back(), population / 2);
  }
  EXPECT_CONTAINS(message_of([] { detail::sample_without_replacement({}, 3, 4); }), "4 of 3");
}

TEST(Sampling, EverySubsetIsEquallyLikely) {
  std::map<Extents, double> seen;
  for (std::uint64_t seed = 0; seed < 20000; ++seed)
    ++seen[detail::sample_without_replacement({seed}, 6, 3)];
  ASSERT_EQ(seen.size(), 20U);
  double chi_squared = 0;
  for (const auto& subset : seen) chi_squared += std::pow(subset.second - 1000, 2) / 1000;
  EXPECT_LT(chi_squared, 43.8);  // the 99.9 % point for 19 degrees of freedom
}

template <class T>
class Kernels : public testing::Test {};
TYPED_TEST_SUITE(Kernels, Scalars, );

TYPED_TEST(Kernels, GaussianDrawsAreNormalAndIndependentOfLayoutAndKernel) {
  const Bench<TypeParam> bench;
  Array draws = bench.get(detail::gaussian_matrix(bench.device(), {7, 1, 1}, 401, 250));
  const Bench<TypeParam> team(tuning_for(2));
  const auto other = team.put(Array(draws.shape), {1, 0}, 1);
  team.device().gaussian(other, {7, 1, 1}, 0, {1, 401});
  EXPECT_LE(distance(draws, team.get(other)), 10 * bench.epsilon);
  const auto across = bench.put(Array(draws.shape), {1, 0}, 1);
  bench.device().gaussian(across, {7, 1, 1}, 0, {1, 401});
  EXPECT_LE(distance(draws, bench.get(across)), 10 * bench.epsilon);
  const auto columns = bench.put(Array(draws.shape), {0, 1}, 1);
  bench.device().gaussian(columns, {7, 1, 1}, 0, {1, 401});
  EXPECT_LE(distance(draws, bench.get(columns)), 10 * bench.epsilon);

  const auto n = static_cast<double>(draws.values.size());
  EXPECT_LT(std::abs(std::inner_product(draws.values.begin() + 1, draws.values.end(),
                                        draws.values.begin(), 0.0)),
            4 * std::sqrt(n));
  std::sort(draws.values.begin(), draws.values.end());
  double worst = 0;
  double below = 0;
  for (const double x : draws.values)
    worst = std::max(worst, std::abs(std::erfc(-x / std::sqrt(2)) / 2 - ++below / n));
  EXPECT_LT(worst, 1.95 / std::sqrt(n));  // Kolmogorov-Smirnov at 99.9 %
}

TYPED_TEST(Kernels, MultiTtmMatchesNaiveLoops) {
  for (int trial = 0; trial < trials(240); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const int order = static_cast<int>(dice.between(1, 7));
    const Index longest = order <= 2 ? 700 : 120 / order;
    const Array x = bench.rounded(dice.gaussian(dice.shape(order, longest, 20000)));
    Array expected = x;
    std::vector<Tensor<TypeParam>> matrices(order);
    for (int k = 0; k < order; ++k) {
      if (dice.between(0, 4) == 0) continue;
      const Index room = 40000 * x.shape[k] / static_cast<Index>(expected.values.size());
      const Index rows = dice.between(1, std::min(room, trial % 5 < 3 ? x.shape[k] : longest));
      const Array matrix = dice.gaussian({rows, x.shape[k]});
      matrices[k] = bench.put(matrix, dice.permutation(2), dice.between(0, 1));
      expected = ttm(expected, k, matrix);
    }
    const bool accumulate = trial % 7 < 2;
    const Array before = dice.gaussian(expected.shape);
    const Modes layout = dice.permutation(order);
    const auto out =
        bench.put(before, trial % 2 == 0 ? layout : dice.permutation(order), dice.between(0, 1));
    const double squared_norm =
        detail::multi_ttm(bench.device(), bench.put(x, layout, dice.between(0, 1)), matrices, out,
                          {accumulate, true});
    EXPECT_LE(distance(combined(1, expected, accumulate ? 1 : 0, before), bench.get(out)),
              300 * bench.epsilon);
    EXPECT_NEAR(std::sqrt(squared_norm), norm(x), 50 * bench.epsilon * norm(x));
  }
}

TYPED_TEST(Kernels, TeamsTakeEveryWidthOfRegisters) {
  detail::Tuning teams;
  teams.team_kernels = true;
  const Bench<TypeParam> bench(teams);
  Dice dice(1);
  for (const Index rows : {3, 5, 8, 15, 32, 70}) {
    SCOPED_TRACE(rows);
    const Array x = dice.gaussian({7, 9, 11});
    const Array a = dice.gaussian({rows, 9});
    const Array b = dice.gaussian({rows, 11});
    const auto y =
        detail::multi_ttm(bench.device(), bench.put(x), {{}, bench.put(a), bench.put(b)});
    EXPECT_LE(distance(ttm(ttm(x, 1, a), 2, b), bench.get(y)), 50 * bench.epsilon);
  }
}

TYPED_TEST(Kernels, TeamsContractFourteenModes) {
  const Bench<TypeParam> bench(tuning_for(8));
  Dice dice(1);
  Extents shape(14, 2);
  shape[0] = shape[5] = shape[9] = 1;
  const Array x = dice.gaussian(shape);
  Array expected = x;
  std::vector<Tensor<TypeParam>> matrices;
  for (int k = 0; k < 14; ++k) {
    const Array matrix = dice.gaussian({k % 2 == 0 ? 1 : shape[k], shape[k]});
    matrices.push_back(bench.put(matrix));
    expected = ttm(expected, k, matrix);
  }
  EXPECT_LE(
      distance(expected, bench.get(detail::multi_ttm(bench.device(), bench.put(x), matrices))),
      300 * bench.epsilon);
}

TYPED_TEST(Kernels, TtmToOneRowSumsLongFibers) {
  for (const Index length : {63, 64, 257, 512, 1031, 9000}) {
    SCOPED_TRACE(length);
    Dice dice(length);
    const Bench<TypeParam> bench;
    const Array x = bench.rounded(dice.gaussian({length, 7, 2}));
    const Array row = bench.rounded(dice.gaussian({1, length}));
    const auto out = detail::ttm(bench.device(), bench.put(x, {0, 1, 2}, 1), 0, bench.put(row));
    EXPECT_LE(distance(ttm(x, 0, row), bench.get(out)), 50 * bench.epsilon);
  }
}

TYPED_TEST(Kernels, SignsMakeTheLargestEntryOfEachColumnPositive) {
  for (int trial = 0; trial < trials(36); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const Index rows = dice.between(1, trial < 18 ? 40 : 40000);
    const Array a = bench.rounded(dice.gaussian({rows, dice.between(1, 3)}));
    const Array signs({a.shape[1]}, [&](const Extents& j) {
      const auto column = a.values.begin() + j[0] * rows;
      const auto [low, high] = std::minmax_element(column, column + rows);
      return -*low > *high ? -1.0 : 1.0;
    });
    const Array expected(a.shape, [&](const Extents& i) { return a.at(i) * signs.at({i[1]}); });
    const auto x = bench.put(a);
    EXPECT_EQ(bench.get(bench.device().fix_signs(x)).values, signs.values);
    EXPECT_EQ(bench.get(x).values, expected.values);
  }
}

TYPED_TEST(Kernels, TtmTakesNegativeAndZeroStrides) {
  Dice dice(1);
  const Array x = dice.gaussian({9, 1, 11});
  const Array matrix = dice.gaussian({3, 9});
  const Array seen({9, 4, 11}, [&](const Extents& i) { return x.at({8 - i[0], 0, i[2]}); });
  for (const int trial : {0, 2}) {
    const Bench<TypeParam> bench(tuning_for(trial));
    const auto stored = bench.put(x);
    const Tensor<TypeParam> view{stored.data + 8, seen.shape, {-1, 0, 9}, stored.owner};
    EXPECT_LE(distance(ttm(seen, 0, matrix),
                       bench.get(detail::ttm(bench.device(), view, 0, bench.put(matrix)))),
              20 * bench.epsilon);
  }
}

TYPED_TEST(Kernels, GatherReturnsColumnsOfTheUnfolding) {
  for (int trial = 0; trial < trials(60); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const int order = static_cast<int>(dice.between(1, 6));
    const Array x = bench.rounded(dice.gaussian(dice.shape(order, 30, 30000)));
    detail::MemorySource source(bench.device(), bench.put(x, dice.permutation(order), trial % 2));
    Modes modes = dice.permutation(order);
    modes.resize(dice.between(1, order));
    const Index population = source.columns(modes);
    const Extents columns =
        detail::sample_without_replacement({}, population, dice.between(1, population));
    const Modes all = detail::concatenate(modes, detail::complement(modes, order));
    const Array expected({source.rows(modes), detail::count(columns)}, [&](const Extents& at) {
      Index rest = at[0] + source.rows(modes) * columns[at[1]];
      Extents index(order);
      for (const int k : all) index[k] = std::exchange(rest, rest / x.shape[k]) % x.shape[k];
      return x.at(index);
    });
    EXPECT_EQ(bench.get(source.gather({{modes, columns}})[0]).values, expected.values);
  }
}

TYPED_TEST(Kernels, TheNormsOfAllSlicesMatchANaiveLoop) {
  for (int trial = 0; trial < trials(24); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const int order = 1 + trial % 4;
    const Array a = bench.rounded(dice.gaussian(dice.shape(order, 90, 200000)));
    const Modes modes = dice.permutation(order);
    const std::vector<detail::PendingSums> norms =
        bench.device().all_slice_norms(bench.put(a, dice.permutation(order), trial % 2), modes);
    bench.device().fence();
    for (int m = 0; m < order; ++m) {
      std::vector<double> squares(a.shape[modes[m]]);
      for_each_index(a.shape, [&](const Extents& i) { squares[i[modes[m]]] += a.at(i) * a.at(i); });
      for (Index i = 0; i < a.shape[modes[m]]; ++i)
        EXPECT_NEAR(norms[m][i].value(), squares[i], 1e-12 * squares[i]);
    }
  }
}

TYPED_TEST(Kernels, ElementwiseKernelsMatchNaiveLoops) {
  for (int trial = 0; trial < trials(36); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    auto& device = bench.device();
    const Array a = bench.rounded(dice.gaussian(dice.shape(3, 90, 60000)));
    const Array b = bench.rounded(dice.gaussian(a.shape));
    const auto x = bench.put(a, dice.permutation(3), trial % 2);
    const auto y = bench.put(b, dice.permutation(3), 1);
    EXPECT_NEAR(std::sqrt(device.compare(x, y, 1).squared_distance) / norm(a), distance(a, b),
                1e-5);
    device.combine(Combine::add, 3, x, y);
    EXPECT_LE(distance(combined(3, a, 1, b), bench.get(y)), 4 * bench.epsilon);

    const detail::Box hole{{a.shape[0] - 1, 0, a.shape[2] / 2}, {1, 1, 1}};
    device.copy(x, y);
    device.fill(y.block(hole), std::nanf(""));
    EXPECT_EQ(device.scan(y, {1000000, 1000, 1}, detail::NanIs::an_error).first_non_finite,
              hole.offsets[0] * 1000000 + hole.offsets[2]);
    EXPECT_EQ(device.compare(y, x, 1).squared_distance, 0);
    const auto under = bench.put(b, dice.permutation(3), trial % 3);
    device.combine(Combine::overlay, -2, y, under);
    Array overlaid = a;
    overlaid.at(hole.offsets) = -2 * b.at(hole.offsets);
    EXPECT_EQ(bench.get(under).values, overlaid.values);
    device.combine(Combine::fill_nan, 1, x, y);
    EXPECT_EQ(bench.get(y).values, a.values);
  }
}

TEST(Sizes, ASmallProductTakesStridesBeyond32Bits) {
  const Bench<float> bench;
  if (!bench.device().traits().host_memory) GTEST_SKIP() << "needs memory that is mapped lazily";
  constexpr Index stride = Index{1} << 28;
  constexpr std::size_t bytes = 10 * stride * sizeof(float);
  void* sparse = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (sparse == MAP_FAILED) GTEST_SKIP() << "no address space";
  const Tensor<float> wide{
      detail::DevicePointer<float>(static_cast<float*>(sparse)), {3, 10}, {1, stride}, {}};
  const Array a = Dice(1).gaussian({3, 10});
  const Array b = Dice(2).gaussian({10, 2});
  const auto c = bench.put(Array({3, 2}));
  bench.device().copy(bench.put(a), wide);
  bench.device().multiply({{wide, bench.put(b), c}});
  EXPECT_LE(distance(ttm(b, 0, a), bench.get(c)), 20 * bench.epsilon);
  munmap(sparse, bytes);
}

TEST(ManyThreads, CallBlasNoMoreAtOnceThanItAllows) {
  const Bench<double> bench;
  std::atomic<int> inside = 0;
  std::vector<int> seen(200, 0);
  detail::lapack::side_by_side(bench.device().workers(), "test", 200, [&](int job) {
    seen[job] = ++inside;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    --inside;
  });
  EXPECT_GE(*std::min_element(seen.begin(), seen.end()), 1);
  EXPECT_LE(*std::max_element(seen.begin(), seen.end()), detail::lapack::most_callers());
}

TEST(HelpingThreads, ChangeNoBitOfAProjectionsNorm) {
  for (int trial = 0; trial < trials(20); ++trial) {
    Dice dice(trial);
    const Extents shape{dice.between(20, 70), dice.between(20, 70), dice.between(20, 70), 4};
    const auto mode = static_cast<int>(dice.between(1, 2));
    std::set<double> norms;
    for (const int helpers : {1, 2, 5}) {
      // The last to start takes the others' tiles too, in another order than one thread would.
      const auto backwards = [](const char* /*label*/, int jobs, const auto& job) {
        while (jobs > 0) job(--jobs);
      };
      const auto device = detail::make_cpu_device<float>({helpers, backwards}, {false, 0, 1 << 15});
      const auto x = device->allocate("x", shape);
      device->gaussian(x, {}, 0, x.strides);
      std::vector<detail::Tensor<float>> matrices(4);
      matrices[mode] = detail::gaussian_matrix(*device, {}, 4, shape[mode]);
      Extents ranks = shape;
      ranks[mode] = 4;
      norms.insert(
          detail::multi_ttm(*device, x, matrices, device->allocate("y", ranks), {false, true}));
    }
    EXPECT_EQ(norms.size(), 1U) << trial;
  }
}

TEST(Sizes, OffsetsBeyond32BitsAreNotTruncated) {
  const Extents shape{3, Index{1} << 33, 5};
  const detail::Crossing found =
      detail::crossing({{0}, {(Index{1} << 35) + 7}}, shape, detail::Box::whole(shape),
                       detail::dense_strides(shape));
  EXPECT_EQ(found.offsets, Extents{3 * ((Index{1} << 35) + 7)});
  EXPECT_CONTAINS(message_of([] { detail::product(Extents(5, 1 << 15)); }), "64 bits");
}

}  // namespace
}  // namespace pintuck::test
