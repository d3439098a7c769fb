#include <cmath>
#include <map>

#include "pintuck/htucker/truncate.hpp"
#include "pintuck/tucker/arithmetic.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

template <class T>
class Tolerances : public testing::Test {};
TYPED_TEST_SUITE(Tolerances, Scalars, );

double real(Index i) { return static_cast<double>(i); }

Array front(double speed) {
  return {
      full_or_small<Extents>({150, 4, 3, 40}, {45, 4, 3, 12}), [&](const Extents& i) {
        return std::exp(-std::pow(real(i[0]) - speed * real(i[3]) - 0.3 * real(i[1] + i[2]), 2));
      }};
}

std::map<std::string, Array> hard_tensors() {
  Dice dice(1);
  const auto shape = full_or_small<Extents>({16, 15, 14, 17}, {5, 10, 6, 17});
  const Array smooth(
      shape, [&](const Extents& i) { return 1 / real(1 + i[0] + 2 * i[1] + i[2] + 3 * i[3]); });
  return {{"smooth", smooth},
          {"one entry", Array(shape,
                              [](const Extents& i) {
                                return i == Extents{3, 9, 1, 16} ? 5 : 0;
                              })},
          {"front", front(3.5)},
          {"noise", dice.gaussian(shape)},
          {"mixed sizes", Array(shape, [&](const Extents& i) {
             return smooth.at(i) * (1 + 0.01 * dice.normal()) * (i[2] == 5 ? 1e6 : 1e-6);
           })}};
}

/// The error of what the library itself reconstructs, rounding included.
template <class T, class Result>
double decompressed_error(const Bench<T>& bench, const Array& x, const Result& t) {
  bench.checked_error(x, t);
  const auto out = bench.device().allocate("test", x.shape);
  t.expand(bench.device(), Extents(x.shape.size(), 0), out);
  return distance(bench.rounded(x), bench.get(out));
}

TYPED_TEST(Tolerances, HoldOnHardTensors) {
  const Bench<TypeParam> bench;
  const std::vector<double> tolerances = sizeof(TypeParam) == 8
                                             ? std::vector{0.5, 1e-2, 1e-5, 1e-7, 1e-10, 1e-13}
                                             : std::vector{0.5, 1e-2, 1e-3, 1e-5, 1e-6};
  int seed = 0;
  int turn = 0;
  for (const auto& hard : hard_tensors()) {
    const Array& x = hard.second;
    for (const double tolerance : tolerances) {
      if (small_tests() && turn++ % (detail::count(tolerances) + 1) > 0) continue;
      SCOPED_TRACE(detail::text(hard.first, " ", tolerance));
      for (const Method method : {Method::automatic, Method::st_hosvd, Method::hosvd}) {
        SCOPED_TRACE(to_string(method));
        const auto t = bench.tucker(x, Tolerance{tolerance}, with_method(method, ++seed));
        EXPECT_LE(decompressed_error(bench, x, t), tolerance);
        EXPECT_LE(t.report.relative_error, tolerance);
      }
      for (const Method method : {Method::automatic, Method::ltr, Method::rtl}) {
        SCOPED_TRACE(to_string(method));
        const auto t = bench.htucker(x, Tolerance{tolerance}, with_method(method, ++seed));
        EXPECT_LE(decompressed_error(bench, x, t), tolerance);
      }
    }
  }
}

// Here the error is all rounding, most of it the bases' distance from orthonormality.
TEST(TolerancesInFloat, AreMetNearThePrecisionAtHighRank) {
  const Bench<float> bench;
  for (const double speed : {3.1, 3.4}) {
    const Array x = front(speed);
    for (const Method method : {Method::automatic, Method::ltr}) {
      const auto t = bench.htucker(x, Tolerance{9e-7}, with_method(method));
      EXPECT_LE(decompressed_error(bench, x, t), 9e-7);
    }
  }
}

TEST(TolerancesInFloat, TakeOnePassToProjectAndOneToMeasureOnASlowSpectrum) {
  const Index n = full_or_small<Index>(165, 20);
  Array x = Dice(1).gaussian({n, n, n});
  const auto size = static_cast<Index>(x.values.size());
  for (const Index stride : {Index{1}, n, n * n}) {
    for (int blur = 0; blur < 6; ++blur) {
      for (Index i = stride; i < size; ++i) x.values[i] += 0.7 * x.values[i - stride];
    }
  }
  const Bench<float> bench;
  const auto t = bench.tucker(x, Tolerance{2e-4});
  // A small tensor gets exact bases, which read it once more, or on a GPU for each mode.
  EXPECT_LE(t.report.passes, full_or_small(2, bench.device().traits().team_kernels ? 4 : 3));
  const double error = decompressed_error(bench, x, t);
  EXPECT_LE(error, 2e-4);
  EXPECT_NEAR(t.report.relative_error, error, 0.01 * error);
}

TYPED_TEST(Tolerances, HoldOnAnyShapeLayoutAndKernel) {
  for (int trial = 0; trial < trials(40); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const int order = static_cast<int>(dice.between(1, 6));
    const Array x(dice.shape(order, 500 / order / order, trial % 4 == 0 ? 70000 : 8000),
                  [&](const Extents& i) {
                    return 1 / static_cast<double>(std::accumulate(i.begin(), i.end(), Index{2})) +
                           1e-5 * dice.normal();
                  });
    const double tolerance = std::pow(10, -dice.between(1, 4));
    SCOPED_TRACE(detail::text(trial, " ", detail::shape_text(x.shape), " ", tolerance));
    const Options options = with_method(Method::automatic, trial);
    EXPECT_LE(
        decompressed_error(bench, x,
                           bench.tucker(x, Tolerance{tolerance}, options, dice.permutation(order))),
        tolerance);
    if (order == 1) continue;
    EXPECT_LE(
        decompressed_error(
            bench, x, bench.htucker(x, Tolerance{tolerance}, options, {}, dice.permutation(order))),
        tolerance);
  }
}

TEST(Repair, FindsTheSpotThatSamplingMisses) {
  const Bench<double> bench;
  const Array x = spot();
  const auto published = bench.tucker(x, Ranks{4}, with_method(Method::sub_r_hosvd));
  EXPECT_GT(bench.checked_error(x, published), 0.05);
  EXPECT_EQ(published.report.passes, 1);

  const auto by_ranks = bench.tucker(x, Ranks{4});
  EXPECT_LT(bench.checked_error(x, by_ranks), 1e-10);
  EXPECT_EQ(by_ranks.report.repairs, 1);
  EXPECT_EQ(by_ranks.report.passes, 3);
  const auto by_tolerance = bench.tucker(x, Tolerance{1e-4});
  EXPECT_LT(bench.checked_error(x, by_tolerance), 1e-4);
  EXPECT_EQ(by_tolerance.ranks(), Extents(4, 4));
  EXPECT_LT(bench.checked_error(x, bench.htucker(x, Tolerance{1e-4})), 1e-4);
  EXPECT_LT(bench.checked_error(x, bench.htucker(x, Ranks{6})), 1e-10);
}

TEST(Repair, FindsASpikeInNoise) {
  const Bench<double> bench;
  Array x = Dice(1).gaussian({90, 80, 100});
  x.at({5, 6, 7}) = norm(x);
  for (int seed = 0; seed < full_or_small(6, 1); ++seed) {
    EXPECT_LT(
        bench.checked_error(x, bench.tucker(x, Ranks{2}, with_method(Method::automatic, seed))),
        0.75);
  }
}

TEST(Repair, IsNotNeededOnOrdinaryData) {
  const Bench<double> bench;
  const Array x = Dice(1).low_rank({70, 60, 80}, {9, 8, 7}, 1e-4);
  // On so small a tensor, exact bases would cost less than the samples asked for here.
  Options sampled;
  sampled.samples = 10;
  for (const auto& t :
       {bench.tucker(x, Tolerance{1e-3}, sampled), bench.tucker(x, Tolerance{2e-4}, sampled),
        bench.tucker(x, Ranks{9, 8, 7})}) {
    EXPECT_EQ(t.report.passes, 1);
    EXPECT_EQ(t.ranks(), (Extents{9, 8, 7}));
    EXPECT_NEAR(bench.checked_error(x, t), 1e-4, 1e-5);
  }
}

TEST(TolerancesByCost, TakeSamplesOnlyWhereTheyPay) {
  const Bench<double> bench;
  const Array small = Dice(1).low_rank({40, 50, 30}, {9, 8, 7}, 1e-4);
  const auto exact = bench.tucker(small, Tolerance{2e-4});
  EXPECT_EQ(exact.ranks(), (Extents{9, 8, 7}));
  EXPECT_GT(exact.report.passes, 1);
  EXPECT_NEAR(bench.checked_error(small, exact), 1e-4, 1e-5);
  if (small_tests()) return;
  const Array large = Dice(1).low_rank({50, 52, 48, 50}, {4, 3, 5, 2}, 1e-4);
  const auto sampled = bench.tucker(large, Tolerance{2e-4});
  EXPECT_EQ(sampled.ranks(), (Extents{4, 3, 5, 2}));
  // A GPU reads this tensor in less time than the launches of a sample take.
  EXPECT_EQ(sampled.report.passes == 1, !bench.device().traits().team_kernels);
}

TYPED_TEST(Tolerances, ThatCannotBeMetAreNeverReportedAsMet) {
  const Bench<TypeParam> bench;
  const Array x =
      Dice(1).low_rank(full_or_small<Extents>({30, 40, 35}, {12, 14, 13}), {8, 8, 8}, 1e-3);
  for (const Method method : {Method::automatic, Method::st_hosvd}) {
    Tolerance capped{0.05, {4}};
    EXPECT_CONTAINS(
        message_of<ToleranceNotMet>([&] { bench.tucker(x, capped, with_method(method)); }),
        "capped at 4");
    capped.best_effort = true;
    const auto best = bench.tucker(x, capped, with_method(method));
    EXPECT_FALSE(best.report.tolerance_met);
    EXPECT_EQ(best.ranks(), Extents(3, 4));
    EXPECT_GT(bench.checked_error(x, best), 0.05);
    EXPECT_CONTAINS(message_of<ToleranceNotMet>(
                        [&] { bench.tucker(x, Tolerance{1e-18}, with_method(method)); }),
                    "precision");
    EXPECT_LE(bench.checked_error(x, bench.tucker(x, Tolerance{0.05, {8}}, with_method(method))),
              0.05);
  }
  EXPECT_CONTAINS(message_of<ToleranceNotMet>([&] {
                    bench.htucker(x, Tolerance{0.05, {4}});
                  }),
                  "capped at 4");
}

TYPED_TEST(Tolerances, OfATruncationCountFromTheOriginalData) {
  const Bench<TypeParam> bench;
  auto& device = bench.device();
  for (const double scale : {1.0, sizeof(TypeParam) == 8 ? 1e170 : 1e25}) {
    const Array front = hard_tensors()["front"];
    const Array x = combined(scale, front, 0, front);
    const auto tight = bench.tucker(x, Tolerance{0.1});
    const auto loose = detail::truncated(device, tight, Tolerance{0.3});
    EXPECT_NEAR(bench.checked_error(x, loose), full_or_small(0.285, 0.25),
                full_or_small(0.015, 0.05));
    EXPECT_LT(loose.stored_numbers(), tight.stored_numbers());
    EXPECT_CONTAINS(
        message_of<ToleranceNotMet>([&] { detail::truncated(device, tight, Tolerance{0.01}); }),
        "already has");
    const auto cut = detail::truncated(device, tight, Ranks{5, 2, 1, 5});
    EXPECT_EQ(cut.ranks(), (Extents{5, 2, 1, 5}));
    bench.checked_error(x, cut);

    const auto tree =
        detail::from_tucker(device, tight, Tolerance{0.15}, Tree::parse("((0,3),(1,2))"));
    EXPECT_LE(bench.checked_error(x, tree), 0.15);
    const auto looser = detail::truncated(device, tree, Tolerance{0.5});
    EXPECT_LE(bench.checked_error(x, looser), 0.5);
    EXPECT_LT(looser.stored_numbers(), tree.stored_numbers());
  }
}

}  // namespace
}  // namespace pintuck::test
