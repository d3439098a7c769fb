#include <cmath>

#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/arithmetic.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

const std::vector<Method> methods{Method::automatic, Method::sub_r_hosvd, Method::r_hosvd,
                                  Method::rhkron,    Method::hosvd,       Method::st_hosvd};

template <class T>
class Tucker : public testing::Test {};
TYPED_TEST_SUITE(Tucker, Scalars, );

TYPED_TEST(Tucker, EveryMethodRecoversAnExactRankOnAnyShapeAndLayout) {
  for (int trial = 0; trial < trials(90); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial / 6));
    const int order = static_cast<int>(dice.between(1, 6));
    const Extents shape = dice.shape(order, 400 / order / order + 8, 90000);
    Extents ranks = shape;
    for (Index& rank : ranks) rank = dice.between(1, std::min<Index>(rank, 4));
    const Array x = dice.low_rank(shape, ranks);
    for (Index& rank : ranks) rank += dice.between(0, 2);
    SCOPED_TRACE(
        detail::text(trial, " ", detail::shape_text(shape), " ", detail::shape_text(ranks)));
    const auto t = bench.tucker(x, Ranks(ranks), with_method(methods[trial % 6], trial),
                                dice.permutation(order));
    EXPECT_LE(bench.checked_error(x, t), 2000 * bench.epsilon);
  }
}

TYPED_TEST(Tucker, DeterministicMethodsLieBetweenTheBoundsFromTheSingularValues) {
  const Bench<TypeParam> bench;
  Dice dice(3);
  const Array x = dice.low_rank({12, 17, 9, 14}, {5, 5, 5, 5}, 0.2);
  const Extents ranks{3, 4, 2, 5};
  double sum = 0;
  double largest = 0;
  for (int k = 0; k < 4; ++k) {
    const double lost = tail(singular_values(x, {k}), ranks[k]) / dot(x, x);
    sum += lost;
    largest = std::max(largest, lost);
  }
  for (int trial = 0; trial < trials(8); ++trial) {
    Options options = with_method(trial < 2 ? Method::hosvd : Method::st_hosvd);
    options.route = trial % 2 == 0 ? Route::gram : Route::qr;
    if (trial >= 4) options.mode_order = dice.permutation(4);
    const double error = bench.checked_error(x, bench.tucker(x, Ranks(ranks), options));
    EXPECT_GE(error * error, largest);
    EXPECT_LE(error * error, sum);
    options.hooi_sweeps = 2;
    EXPECT_LT(bench.checked_error(x, bench.tucker(x, Ranks(ranks), options)), error);
  }
}

TYPED_TEST(Tucker, TheSeedFixesTheFactorsForEveryLayoutAndKernel) {
  const Array x = Dice(5).low_rank({61, 47, 53}, {7, 7, 7}, 0.01);
  for (const Method method : methods) {
    SCOPED_TRACE(to_string(method));
    const Bench<TypeParam> bench;
    const auto first = bench.tucker(x, Ranks{4, 5, 6}, with_method(method, 9));
    for (int trial = 1; trial < trials(4); ++trial) {
      const Bench<TypeParam> other(tuning_for(4 * trial));
      const auto second =
          other.tucker(x, Ranks{4, 5, 6}, with_method(method, 9), Dice(trial).permutation(3));
      for (int k = 0; k < 3; ++k) {
        EXPECT_LE(distance(bench.get(first.factors[k]), other.get(second.factors[k])),
                  5000 * bench.epsilon);
      }
    }
  }
  const Bench<TypeParam> bench;
  EXPECT_GT(
      distance(bench.get(bench.tucker(x, Ranks{4}, with_method(Method::automatic, 1)).factors[0]),
               bench.get(bench.tucker(x, Ranks{4}, with_method(Method::automatic, 2)).factors[0])),
      1e-2);
}

TYPED_TEST(Tucker, ZeroConstantAndExtremeTensorsWork) {
  const Bench<TypeParam> bench;
  const double huge = sizeof(TypeParam) == 8 ? 1e170 : 1e30;
  const Array plain = Dice(2).low_rank({40, 1, 30, 35}, {3, 1, 3, 3}, 0.05);
  for (const Method method : methods) {
    SCOPED_TRACE(to_string(method));
    for (const double value : {0.0, -3.0}) {
      const Array x(plain.shape, [&](const Extents&) { return value; });
      EXPECT_LE(bench.checked_error(x, bench.tucker(x, Ranks{2}, with_method(method))),
                100 * bench.epsilon);
    }
    Options options = with_method(method);
    options.samples = 5;
    const double error = bench.checked_error(plain, bench.tucker(plain, Ranks{3}, options));
    for (const double scale : {huge, 1 / huge}) {
      const Array x = combined(scale, plain, 0, plain);
      const auto t = bench.tucker(x, Ranks{3}, options);
      EXPECT_NEAR(bench.checked_error(x, t), error, 1e-3 * error);
      EXPECT_NEAR(t.report.input_norm / norm(x), 1, 1e-5);
    }
  }
  const Array too_large({9, 9},
                        [](const Extents&) { return std::numeric_limits<TypeParam>::max() / 2; });
  EXPECT_CONTAINS(message_of<Error>([&] { bench.tucker(too_large, Ranks{2}); }), "too large");
}

TYPED_TEST(Tucker, NamesTheFirstNonFiniteEntry) {
  for (int trial = 0; trial < trials(12); ++trial) {
    const Bench<TypeParam> bench(tuning_for(trial / 4));
    Array x = Dice(1).gaussian({33, 34, 35});
    x.at({20, 2, 1}) = HUGE_VAL;
    x.at({4, 30, 7}) = trial < 6 ? std::nan("") : -HUGE_VAL;
    EXPECT_CONTAINS(message_of<NonFiniteValue>([&] {
                      bench.tucker(x, Ranks{3}, with_method(methods[trial % 6]),
                                   Dice(trial).permutation(3));
                    }),
                    "(4, 30, 7)");
  }
}

TEST(TuckerRequests, RanksAreLoweredAndModesCanStayWhole) {
  const Bench<double> bench;
  const Array x = Dice(1).gaussian({50, 3, 4});
  auto t = bench.tucker(x, Ranks{40, 9, 2});
  EXPECT_EQ(t.ranks(), (Extents{12, 3, 2}));
  EXPECT_TRUE(t.report.ranks_lowered);
  bench.checked_error(x, t);
  Options options;
  options.uncompressed = {0};
  EXPECT_EQ(bench.tucker(x, Tolerance{0.9}, options).ranks()[0], 50);
  t = bench.tucker(x, Ranks{2}, options);
  EXPECT_EQ(t.ranks(), (Extents{50, 2, 2}));
  EXPECT_EQ(t.stored_numbers(), 200 + 6 + 8);
  EXPECT_FALSE(t.report.ranks_lowered);
}

TEST(TuckerRequests, ARankAboveTheProductOfTheOthersIsKeptAndCostsNoAccuracy) {
  const Bench<double> bench;
  for (const Extents& shape : {Extents{70, 20000, 1}, Extents{70, 40, 30}}) {
    const Extents useful{4, shape[2] == 1 ? 4 : 2, shape[2] == 1 ? 1 : 2};
    const Extents asked{30, useful[1], useful[2]};
    const Array x = Dice(1).low_rank(shape, useful, 0.01);
    const auto t = bench.tucker(x, Ranks(asked));
    EXPECT_EQ(t.ranks(), asked);
    EXPECT_EQ(t.report.passes, 1);
    EXPECT_LE(bench.checked_error(x, t), 0.0105);
  }
}

TYPED_TEST(Tucker, ALongModeBesideRanksOfOneGetsTheBestError) {
  const Bench<TypeParam> bench;
  for (const Extents& shape : {Extents{30000, 2}, Extents{3, 20000, 1}}) {
    const Array x = Dice(1).low_rank(shape, Extents(shape.size(), 1), 0.3);
    const double best =
        std::sqrt(tail(singular_values(bench.rounded(x), {shape[0] > 3 ? 1 : 0}), 1)) / norm(x);
    const double error = bench.checked_error(x, bench.tucker(x, Ranks{1}));
    EXPECT_GE(error, 0.999 * best);
    EXPECT_LE(error, 1.05 * best);
  }
}

TEST(TuckerRequests, BadArgumentsAreNamed) {
  const Bench<double> bench;
  const Array x({4, 5, 6});
  const auto refusal = [&](const Target& target, const Options& options = {}) {
    return message_of([&] { bench.tucker(x, target, options); });
  };
  EXPECT_CONTAINS(refusal(Ranks{2, 2}), "2 ranks (2,2) for 3 modes");
  EXPECT_CONTAINS(refusal(Ranks{2, 0, 2}), "2,0,2");
  EXPECT_CONTAINS(refusal(Tolerance{-1}), "-1");
  EXPECT_CONTAINS(refusal(Tolerance{std::nan("")}), "nan");
  EXPECT_CONTAINS(refusal(Tolerance{0.1}, with_method(Method::rhkron)), "needs ranks");
  EXPECT_CONTAINS(refusal(Ranks{2}, with_method(Method::rtl)), "htucker");
  Options options;
  options.mode_order = {0, 1, 1};
  EXPECT_CONTAINS(refusal(Ranks{2}, options), "mode 1 twice");
}

TEST(TuckerPaper, SeventyFiveFibersRecoverItsTensor) {
  const Bench<double> bench;
  for (const int order : {4, 5}) {
    Dice dice(order);
    Array x(Extents(order, 5), [](const Extents& index) {
      double sum = 0;
      for (const Index i : index) sum += std::pow(i + 1, 5);
      return std::pow(sum, -0.2);
    });
    for (int k = 0; k < order; ++k) x = ttm(x, k, dice.orthonormal(15, 5));
    for (const Method method : {Method::sub_r_hosvd, Method::automatic}) {
      Options options = with_method(method);
      options.sample_counts = {75};
      const auto t = bench.tucker(x, Ranks{5}, options);
      EXPECT_LT(bench.checked_error(x, t), 1e-12);
      EXPECT_EQ(t.report.passes, 1);
    }
  }
}

// A superdiagonal core with Gaussian orthonormal factors has low coherence, and its best error at
// rank r is the tail of its diagonal. The bound is taken at its tightest, eta = delta = 0.
TEST(TuckerPaper, TheMeanErrorLiesBelowTheBoundOfItsTheorem) {
  const Bench<double> bench;
  Dice dice(8);
  constexpr Index n = 30;
  constexpr double r = 4;
  constexpr double p = 4;
  std::vector<double> diagonal(n);
  for (Index i = 0; i < n; ++i) diagonal[i] = i < 4 ? 1 : 1e-3 / static_cast<double>(i);
  Array x({n, n, n},
          [&](const Extents& i) { return i[0] == i[1] && i[1] == i[2] ? diagonal[i[0]] : 0; });
  for (int k = 0; k < 3; ++k) x = ttm(x, k, dice.orthonormal(n, n));
  const double best = std::sqrt(tail(diagonal, 4)) / norm(x);
  const double bound = std::sqrt(3 + 3 * std::pow(3, 1.5) * r * (r + p) / (p + 1)) * best;
  const auto mean_error = [&](Index fibers) {
    double sum = 0;
    for (int seed = 0; seed < trials(50); ++seed) {
      Options options = with_method(Method::sub_r_hosvd, seed);
      options.oversample = 4;
      options.sample_counts = {fibers};
      sum += bench.checked_error(x, bench.tucker(x, Ranks{4}, options));
    }
    return sum / trials(50);
  };
  EXPECT_GE(mean_error(5 * n), best);
  EXPECT_LT(mean_error(5 * n), bound);
  EXPECT_GT(mean_error(3), bound);
}

TYPED_TEST(Tucker, OperationsMatchTheExpandedTensor) {
  for (int trial = 0; trial < trials(12); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    auto& device = bench.device();
    const Extents shape = dice.shape(4, 12, 5000);
    const auto a = bench.tucker(dice.gaussian(shape), Ranks{3, 12, 2, 4}, {}, dice.permutation(4));
    const auto b = bench.tucker(dice.gaussian(shape), Ranks{12, 2, 3, 12});
    const Array full = bench.expanded(a);
    const double close = 100 * bench.epsilon;
    EXPECT_NEAR(detail::norm(device, a), norm(full), close * norm(full));
    EXPECT_NEAR(detail::inner(device, a, b), dot(full, bench.expanded(b)),
                close * norm(full) * norm(bench.expanded(b)));

    Extents offsets = shape;
    Extents extents = shape;
    for (int k = 0; k < 4; ++k) {
      offsets[k] = dice.between(0, shape[k] - 1);
      extents[k] = dice.between(1, shape[k] - offsets[k]);
    }
    const auto out = bench.put(Array(extents), dice.permutation(4), 1);
    a.expand(device, offsets, out);
    EXPECT_LE(distance(block(full, offsets, extents), bench.get(out)), 10 * close);
    EXPECT_CONTAINS(message_of([&] { a.expand(device, shape, out); }), "does not lie inside");

    const int mode = trial % 4;
    const Array matrix = dice.gaussian({dice.between(1, 15), shape[mode]});
    const auto product = detail::times_matrix(device, a, mode, bench.put(matrix));
    EXPECT_LE(distance(ttm(full, mode, matrix), bench.expanded(product)), close);
    EXPECT_NEAR(product.report.input_norm, norm(ttm(full, mode, matrix)),
                close * product.report.input_norm);
  }
}

TEST(TuckerRefinement, LowersTheErrorOfAnyResult) {
  const Bench<double> bench;
  const Array x = Dice(4).low_rank({30, 40, 35}, {6, 6, 6}, 0.3);
  const auto rough = bench.tucker(x, Ranks{6}, with_method(Method::sub_r_hosvd));
  detail::MemorySource source(bench.device(), bench.put(x));
  const auto refined = detail::refine(source, rough, 2);
  EXPECT_GT(bench.checked_error(x, rough), 0.33);
  EXPECT_LT(bench.checked_error(x, refined), 0.3 / std::sqrt(1.09));
}

}  // namespace
}  // namespace pintuck::test
