#include "pintuck/incremental/time_factor.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "support/steps.hpp"
#include "support/views.hpp"

namespace pintuck::test {
namespace {

template <class T>
class Histories : public testing::Test {};
TYPED_TEST_SUITE(Histories, Scalars);

TEST(TimeFactors, AreTheProductOfTheirRotations) {
  Dice dice(1);
  detail::TimeFactor factor;
  detail::HostMatrix plain;
  for (int turn = 0; turn < 60; ++turn) {
    const Index more = dice.between(1, 9);
    const Array rotation =
        dice.orthonormal(plain.columns + more, dice.between(1, plain.columns + more));
    Array padded({plain.rows + more, plain.columns + more}, [&](const Extents& at) -> double {
      if (at[0] < plain.rows) return at[1] < plain.columns ? plain(at[0], at[1]) : 0;
      return at[0] - plain.rows == at[1] - plain.columns ? 1 : 0;
    });
    Array found(padded.shape);
    found.values = factor.dense(more).values;
    ASSERT_LT(distance(padded, found), 1e-13) << turn;
    padded = ttm(padded, 1, transposed(rotation));
    plain = {padded.shape[0], padded.shape[1]};
    plain.values = padded.values;
    detail::HostMatrix matrix(rotation.shape[0], rotation.shape[1]);
    matrix.values = rotation.values;
    factor.rotate(matrix);
  }
}

TYPED_TEST(Histories, HoldTheirBoundOnAnyShapeLayoutAndKernels) {
  using T = TypeParam;
  for (int trial = 0; trial < trials(40); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const auto order = static_cast<int>(dice.between(1, 3));
    Extents shape = dice.shape(order, order == 1 ? 90 : 12, full_or_small(500, 100));
    shape.insert(shape.begin(), dice.between(1, full_or_small(40, 9)));
    Array x = travelling_wave(shape);
    x = Bench<T>::rounded(combined(1, x, trial % 3 == 0 ? 1e-3 : 0, dice.gaussian(shape)));
    const double tolerance = std::pow(10, -dice.between(1, sizeof(T) == 4 ? 4 : 9));
    Options options;
    options.per_step = trial % 4 == 1;
    const detail::Tuning tuning = tuning_for(trial);
    const Bench<T> bench(tuning);
    detail::History history(
        {[=](const detail::Tuning&) { return detail::make_default_device<float>(tuning); },
         [=](const detail::Tuning&) { return detail::make_default_device<double>(tuning); }},
        nullptr, {});
    history.start(step_of(x, 0).shape, sizeof(T) == 4, Tolerance{tolerance}, options);
    for (Index t = 0; t < shape[0]; ++t)
      history.append(bench.put(step_of(x, t), dice.permutation(order), 1), false, {});
    const detail::TuckerData<T> result = history.template result<T>();
    EXPECT_LE(bench.checked_error(x, result), result.report.relative_error);
    EXPECT_LE(result.report.relative_error, tolerance);
    EXPECT_TRUE(result.report.tolerance_met);
    const Array y = bench.expanded(result);
    for (Index t = 0; t < shape[0] && options.per_step; ++t)
      EXPECT_LE(distance(step_of(x, t), step_of(y, t)), result.report.relative_error);
  }
}

TYPED_TEST(Histories, TakeViewsFromTheHostAndTheDeviceAndKeepNone) {
  using T = TypeParam;
  const Array x = Bench<T>::rounded(travelling_wave({10, 7, 6}));
  const Kokkos::View<T**, Kokkos::LayoutRight, Kokkos::HostSpace> padded("step", 9, 8);
  const auto on_host = Kokkos::subview(padded, std::pair(1, 8), std::pair(1, 7));
  IncrementalTucker history(Exec(), on_host, Tolerance{1e-2});
  for (Index t = 0; t < 10; t += 2) {
    for_each_index({7, 6}, [&](const Extents& at) {
      on_host(at[0], at[1]) = static_cast<T>(x.at({t, at[0], at[1]}));
    });
    history.append(on_host, 0.5 * static_cast<double>(t));
    Kokkos::deep_copy(padded, NAN);
    EXPECT_THROW(history.append(on_host), NonFiniteValue);
    history.append(on_device<T>(step_of(x, t + 1)));
  }
  const auto t = history.result();
  EXPECT_LE(distance(x, reconstructed(t)), t.relative_error());
  EXPECT_LE(t.relative_error(), 1e-2);
  EXPECT_TRUE(t.report().error_is_bound);
  EXPECT_LT(distance_from_orthonormal(array_of(t.factor(0))), 100 * Bench<T>::epsilon);
  EXPECT_EQ(std::tuple(history.steps(), history.time(4), history.time(5)),
            std::tuple(10, 2.0, std::nullopt));
}

TEST(HistoryRequests, AreRefusedAtTheStart) {
  const auto floats = on_device<float>(Array({3, 4}));
  const auto doubles = on_device(Array({3, 4}));
  const auto refusal = [](const auto& step, const Target& target,
                          const Options& options = Options()) {
    return message_of([&] { const IncrementalTucker history(Exec(), step, target, options); });
  };
  EXPECT_CONTAINS(refusal(floats, Tolerance{9e-6}), "1e-05 or more");
  EXPECT_CONTAINS(refusal(doubles, Tolerance{9e-11}), "1e-10 or more");
  EXPECT_CONTAINS(refusal(doubles, Ranks{2}), "needs a tolerance");
  EXPECT_CONTAINS(refusal(doubles, Tolerance{0.1, {2, 2}}), "time is the first");
  EXPECT_CONTAINS(refusal(doubles, Tolerance{0.1}, with_method(Method::hosvd)), "only per_step");
  Options per_step;
  per_step.per_step = true;
  EXPECT_CONTAINS(message_of([&] { tucker(Exec(), doubles, Tolerance{0.1}, per_step); }),
                  "IncrementalTucker only");
}

TEST(HistoryRelatives, ConcatenateAndProject) {
  const Array x = travelling_wave({9, 8, 7});
  const auto part = [&](Index first, Index n) {
    return on_device(block(x, {0, first, 0}, {9, n, 7}));
  };
  const auto t = tucker(Exec(), part(0, 5), Tolerance{0.05});
  const auto both = concatenate(Exec(), {t, tucker(Exec(), part(5, 3), Tolerance{0.05})}, 1);
  EXPECT_LE(distance(x, reconstructed(both)), both.report().error_from_original);
  EXPECT_LE(both.report().error_from_original, 0.053);

  Array expected = x;
  for (const int k : {0, 2})
    expected = ttm(ttm(expected, k, transposed(array_of(t.factor(k)))), k, array_of(t.factor(k)));
  const auto projected = project(Exec(), t, on_device(x), {1});
  EXPECT_LT(distance(expected, reconstructed(projected)), 1e-13);
  EXPECT_NEAR(projected.relative_error(), distance(x, expected), 1e-9);
}

}  // namespace
}  // namespace pintuck::test
