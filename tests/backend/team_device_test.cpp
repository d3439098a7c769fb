// What a GPU does in its own way. Team kernels on the host take the same steps.

#include <array>
#include <cmath>
#include <set>

#include "pintuck/codec/codec.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/cholesky_qr.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "pintuck/tucker/drop_slices.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

template <class T>
class OnTeams : public testing::Test {};
TYPED_TEST_SUITE(OnTeams, Scalars, );

/// With small tiles in every other trial.
detail::Tuning teams_for(int trial) {
  return {true, 1, 0, trial % 2 == 0 ? Index{1} << 22 : Index{1} << 16};
}

/// Its core falls by `decay` with each index.
Array falling(Dice& dice, const Extents& shape, Index rank, double decay) {
  Extents ranks = shape;
  for (Index& r : ranks) r = std::min(r, rank);
  Array x(ranks, [&](const Extents& i) {
    return dice.normal() * std::pow(decay, std::accumulate(i.begin(), i.end(), 0.0));
  });
  for (int k = 0; k < detail::count(shape); ++k)
    x = ttm(x, k, dice.orthonormal(shape[k], ranks[k]));
  return x;
}

TEST(Arenas, NeverOverlapTheirPiecesAndJoinTheirGaps) {
  const Bench<double> bench;
  detail::Arena<double> arena;
  constexpr Index size = 4096;
  const Tensor<double> slab = bench.device().allocate("test", {size});
  arena.add(slab);
  Dice dice(1);
  std::vector<Tensor<double>> held(12);
  int refused = 0;
  for (int turn = 0; turn < 2000; ++turn) {
    Tensor<double>& piece = held[dice.between(0, 11)] = {};
    piece = arena.take(dice.between(1, 700));
    refused += piece.absent() ? 1 : 0;
    std::vector<int> owners(size, 0);
    for (const Tensor<double>& x : held) {
      if (x.absent()) continue;
      const Index start = detail::RawAccess::address(x) - detail::RawAccess::address(slab);
      ASSERT_EQ(start % 32, 0);
      for (Index i = 0; i < x.size(); ++i) ASSERT_EQ(owners.at(start + i)++, 0);
    }
  }
  EXPECT_GT(refused, 0);
  held.clear();
  EXPECT_FALSE(arena.take(size).absent());
  arena.drop_empty_slabs();
  EXPECT_EQ(arena.capacity(), 0);
}

TEST(Sampling, TakesOneFromEachStretch) {
  for (const Index population : {Index{50}, Index{77}, Index{1} << 56}) {
    const Extents sample = detail::stratified_sample({1, 2, 0}, population, 50);
    for (Index i = 0; i < 50; ++i) {
      EXPECT_GE(sample[i], population * i / 50);
      EXPECT_LT(sample[i], population * (i + 1) / 50);
    }
  }
  std::vector<int> seen(8, 0);
  for (const Index i : detail::stratified_sample({3}, 64000, 8000)) ++seen[i % 8];
  for (const int times : seen) EXPECT_NEAR(times, 1000, 120);
}

TYPED_TEST(OnTeams, SliceNormsSumsAndConversionsAreThoseOfLoops) {
  using Other = detail::OtherScalar<TypeParam>;
  for (int trial = 0; trial < trials(24); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(teams_for(trial));
    const Extents shape = dice.shape(2 + trial % 3, 60, 5000);
    const int order = detail::count(shape);
    const Array x = Bench<float>::rounded(dice.gaussian(shape));
    const auto tensor = bench.put(x, dice.permutation(order), trial % 2);
    const auto mode = static_cast<int>(dice.between(0, order - 1));
    const detail::PendingSums norms = bench.device().slice_norms(tensor, mode);
    Extents thin = shape;
    thin[mode] = 1;
    Array sum = Bench<float>::rounded(dice.gaussian(thin));
    const auto total = bench.put(sum, dice.permutation(order), 1);
    bench.device().add_up(tensor.slice(mode, 0, 1), shape[mode], tensor.strides[mode], total,
                          trial % 4 < 2);
    bench.device().fence();
    if (trial % 4 >= 2) sum = Array(thin);
    for (Extents at(order, 0); at[mode] < shape[mode]; ++at[mode]) {
      const Array slice = block(x, at, thin);
      EXPECT_NEAR(norms[at[mode]].value(), dot(slice, slice), 1e-14 * dot(slice, slice));
      sum = combined(1, sum, 1, slice);
    }
    EXPECT_LE(distance(sum, bench.get(total)), 4 * bench.epsilon) << trial;
    const Bench<Other> other(teams_for(trial));
    const auto copy = other.put(Array(shape), dice.permutation(order), 1);
    other.device().convert(tensor, copy);
    EXPECT_EQ(other.get(copy).values, x.values);
  }
}

TYPED_TEST(OnTeams, BatchesOfProductsContractEveryMode) {
  for (int trial = 0; trial < trials(18); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(teams_for(trial));
    const Extents shape{dice.between(17, 40), dice.between(24, 40), dice.between(2, 26),
                        dice.between(1, 3)};
    const Array x = bench.rounded(dice.gaussian(shape));
    Array expected = x;
    std::vector<Tensor<TypeParam>> matrices(4);
    for (int k = 0; k < 3; ++k) {
      if ((trial + k) % 4 == 0) continue;
      const Array matrix = bench.rounded(dice.gaussian({dice.between(17, 30), shape[k]}));
      matrices[k] = bench.put(matrix, dice.permutation(2));
      expected = ttm(expected, k, matrix);
    }
    const Modes layout = dice.permutation(4);
    const auto out = bench.put(Array(expected.shape), layout, trial % 3 / 2);
    const double squared_norm = detail::multi_ttm(
        bench.device(), bench.put(x, layout, trial % 3 % 2), matrices, out, {false, true});
    EXPECT_LE(distance(expected, bench.get(out)), 20 * bench.epsilon) << trial;
    EXPECT_NEAR(squared_norm, dot(x, x), 10 * bench.epsilon * dot(x, x));
  }
}

TYPED_TEST(OnTeams, OrderedRangesLoseWhatTheySayWithFewVectors) {
  for (int trial = 0; trial < trials(9); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(teams_for(trial));
    const Index rows = trial % 4 == 3 ? 47 : dice.between(50, 90);
    const double decay = std::array{0.3, 0.8, 1.0}.at(trial % 3);
    const double fraction = std::array{1e-3, 1e-9, 1e-6}.at(trial / 3);
    const Array a = bench.rounded(falling(dice, {rows, 200}, decay < 1 ? 45 : 7, decay));
    const auto basis = detail::ordered_ranges<TypeParam>(
        bench.device(), {{bench.put(a), {rows, fraction}, {static_cast<std::uint64_t>(trial)}}},
        {})[0];
    const Array q = bench.get(basis.vectors);
    const double lost = std::pow(distance(a, ttm(ttm(a, 0, transposed(q)), 0, q)), 2);
    EXPECT_LE(distance_from_orthonormal(q), 30 * bench.epsilon);
    EXPECT_LE(lost, 1.01 * fraction) << trial;
    EXPECT_NEAR(basis.lost() / dot(a, a), lost, 0.01 * fraction);
    const std::vector<double> values = singular_values(a, {0});
    EXPECT_GT(tail(values, std::max<Index>(q.shape[1] - 4, 0)), fraction * dot(a, a)) << trial;
  }
}

TYPED_TEST(OnTeams, DroppedSlicesUseTheirAllowanceAndAreCountedExactly) {
  for (int trial = 0; trial < trials(12); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(teams_for(trial));
    const Extents shape = {20, 17, 23};
    const Array x = bench.rounded(Array(shape, [&](const Extents& i) {
      return dice.normal() * std::pow(0.85, std::accumulate(i.begin(), i.end(), 0.0));
    }));
    detail::Spread<TypeParam> core{bench.put(x, dice.permutation(3))};
    const double allowed = 0.03 * dot(x, x);
    const double lost = detail::drop_slices(bench.device(), core, {50, 50, 50}, {0, 1, 2}, allowed);
    const Array kept = bench.get(core.local);
    EXPECT_NEAR(lost, dot(x, x) - dot(kept, kept), 1e-12 * allowed);
    EXPECT_LE(lost, allowed);
    EXPECT_GT(lost, 0.75 * allowed);
  }
}

TYPED_TEST(OnTeams, TolerancesHoldInAboutTheNumbersOfTheReference) {
  const std::vector<Extents> shapes{
      {330, 30, 14}, {12, 9, 8, 11}, {380, 300}, {5, 290, 64}, {700, 3, 4}};
  const std::vector<double> tolerances = sizeof(TypeParam) == 8
                                             ? std::vector{0.1, 1e-3, 1e-5, 1e-9}
                                             : std::vector{0.1, 1e-3, 1e-4, 1e-5};
  for (int trial = 0; trial < trials(20); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(teams_for(trial / 4));
    const Extents& shape = shapes[trial % 5];
    const double tolerance = tolerances[trial % 4];
    SCOPED_TRACE(detail::text(trial, " ", detail::shape_text(shape), " ", tolerance));
    const Array x = falling(dice, shape, 24, 0.35);
    const Modes layout = dice.permutation(detail::count(shape));
    const auto t = bench.tucker(x, Tolerance{tolerance}, {}, layout);
    EXPECT_LE(bench.checked_error(x, t), tolerance);
    EXPECT_LE(
        t.stored_numbers(),
        1.15 *
            bench.tucker(x, Tolerance{tolerance}, with_method(Method::st_hosvd)).stored_numbers());
    EXPECT_LE(bench.checked_error(x, bench.htucker(x, Tolerance{tolerance}, {}, {}, layout)),
              tolerance);
  }
}

TYPED_TEST(OnTeams, AFeatureThatTheSampleMissesIsRepaired) {
  if (small_tests()) GTEST_SKIP() << "only a large tensor is sampled";
  // Under a limit the repair must sketch, and else it may take exact bases.
  for (const bool is_limited : {false, true}) {
    Array x(is_limited ? Extents{800, 100, 90} : Extents{700, 9000, 1}, [](const Extents& i) {
      return std::cos(0.01 * static_cast<double>(i[0] + i[1] + i[2]));
    });
    for (Index i = 0; i < 8; ++i) x.at({7 + i, 5 + x.shape[1] / 9 * i, x.shape[2] / 9 * i}) += 300;
    const Bench<TypeParam> bench(teams_for(0));
    if (is_limited)
      bench.device().limit_memory(2 * detail::product(x.shape) * Index{sizeof(TypeParam)});
    const auto t = bench.tucker(x, Tolerance{1e-2});
    EXPECT_LE(bench.checked_error(x, t), 1e-2);
    EXPECT_LE(t.ranks()[0], 10);
    EXPECT_EQ(t.report.repairs, 1);
  }
}

TYPED_TEST(OnTeams, ALongModeHasItsKnownSpectrum) {
  const Bench<TypeParam> bench(teams_for(0));
  Dice dice(6);
  const Array diagonal({12, 12},
                       [](const Extents& i) { return i[0] == i[1] ? std::pow(0.6, i[0]) : 0; });
  const Array x = ttm(ttm(diagonal, 0, dice.orthonormal(270, 12)), 1, dice.orthonormal(280, 12));
  const auto t = bench.tucker(x, Ranks{8}, with_method(Method::hosvd));
  EXPECT_NEAR(bench.checked_error(x, t),
              std::sqrt((std::pow(0.36, 8) - std::pow(0.36, 12)) / (1 - std::pow(0.36, 12))), 1e-5);
  for (int i = 0; i < 12; ++i) EXPECT_NEAR(t.report.singular_values[0][i], std::pow(0.6, i), 1e-6);
}

TYPED_TEST(OnTeams, ExtremeValuesAreScaledAndBadOnesNamed) {
  const Bench<TypeParam> bench(teams_for(0));
  Dice dice(3);
  Array x = falling(dice, {330, 30, 14}, 8, 0.4);
  for (const double scale :
       sizeof(TypeParam) == 8 ? std::vector{1e-170, 1e120, 1e200} : std::vector{1e-30, 1e30}) {
    const Array scaled = combined(scale, x, 0, x);
    EXPECT_LE(bench.checked_error(scaled, bench.tucker(scaled, Tolerance{1e-3})), 1e-3) << scale;
  }
  EXPECT_EQ(bench.tucker(Array(x.shape), Tolerance{1e-3}).report.relative_error, 0);
  x.at({300, 2, 1}) = NAN;
  EXPECT_CONTAINS(message_of<NonFiniteValue>([&] { bench.tucker(x, Tolerance{1e-3}); }),
                  "(300, 2, 1)");
}

TYPED_TEST(OnTeams, KeptBuffersServeWhileTheRanksMove) {
  Dice dice(4);
  const Array x = falling(dice, {330, 40, 4}, 20, 0.6);
  const Bench<TypeParam> bench(teams_for(0));
  const auto tensor = bench.put(x);
  bench.device().keep_buffers();
  std::set<Extents> ranks;
  std::set<Index> peaks;
  for (const double tolerance : {0.02, 0.01, 0.1, 0.02}) {
    detail::MemorySource source(bench.device(), tensor);
    const auto t = detail::decompose_tucker(source, Tolerance{tolerance}, {});
    bench.device().drop_idle_buffers();
    ranks.insert(t.ranks());
    peaks.insert(bench.device().peak_bytes());
    EXPECT_LE(bench.checked_error(x, t), tolerance);
  }
  EXPECT_EQ(ranks.size(), 3U);
  EXPECT_EQ(peaks.size(), 1U);
}

TYPED_TEST(OnTeams, TheCoderHandsItsSlowEffortsToTheHost) {
  Dice dice(5);
  const Bench<TypeParam> bench(teams_for(0));
  Array x = bench.rounded(falling(dice, {40, 36, 30}, 20, 0.7));
  for (Index i = 0; i < 9; ++i) x.at({i, 3, 4}) = NAN;
  const auto tensor = bench.put(x, {2, 0, 1}, 1);
  detail::CodingPlan plan(
      {[](const detail::Tuning&) { return detail::make_default_device<float>(teams_for(0)); },
       [](const detail::Tuning&) { return detail::make_default_device<double>(teams_for(0)); }});
  for (const Effort effort : {Effort::fast, Effort::standard, Effort::best}) {
    Options options;
    options.effort = effort;
    options.block = {16, 36, 12};
    detail::MemorySource source(bench.device(), tensor);
    const auto stream = plan.encode(source, {MaxError(1e-4), options});
    const Extents offsets{3, 1, 2};
    const Array part = block(x, offsets, {30, 20, 25});
    const auto out = bench.put(Array(part.shape), dice.permutation(3), 1);
    plan.decode(stream.data(), stream.size(), out, offsets);
    const Array y = bench.get(out);
    for (std::size_t i = 0; i < y.values.size(); ++i) {
      ASSERT_EQ(std::isnan(y.values[i]), std::isnan(part.values[i]));
      ASSERT_FALSE(std::abs(y.values[i] - part.values[i]) > 1e-4);
    }
  }
}

}  // namespace
}  // namespace pintuck::test
