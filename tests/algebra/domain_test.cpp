// Weights, holes and scaling, against plain loops.

#include "support/domain.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/source/weighted_source.hpp"
#include "support/views.hpp"

namespace pintuck::test {
namespace {

template <class T>
class Domains : public testing::Test {};
TYPED_TEST_SUITE(Domains, Scalars);

TYPED_TEST(Domains, AWeightedSourceIsTheTensorTimesItsRoots) {
  for (int trial = 0; trial < trials(60); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const int order = trial % 5 + 1;
    const Bench<TypeParam> bench(tuning_for(trial));
    const Extents shape = dice.shape(order, order < 3 ? 300 : 20, full_or_small(20000, 300));
    const Array x = bench.rounded(dice.gaussian(shape));
    const Weights weights = some_weights(dice, shape);
    const Array z = times_roots(x, weights);
    detail::MemorySource<TypeParam> plain(bench.device(),
                                          bench.put(x, dice.permutation(order), trial % 2));
    detail::WeightedSource<TypeParam> source(plain,
                                             detail::complete_domain(shape, {weights}, 0).roots);
    const double close = 100 * bench.epsilon;
    EXPECT_LT(distance(z, bench.get(source.fetch(detail::Box::whole(shape), 0))), close);

    const int mode = static_cast<int>(dice.between(0, order - 1));
    const Index last = source.columns({mode}) - 1;
    Extents corner = shape;
    Extents along(order, 1);
    for (Index& i : corner) --i;
    corner[mode] = 0;
    along[mode] = shape[mode];
    Array fiber = block(z, corner, along);
    fiber.shape = {shape[mode], 1};
    EXPECT_LT(distance(fiber, bench.get(source.gather({{{mode}, {last}}})[0])), close);

    Array core = z;
    std::vector<Tensor<TypeParam>> factors(order);
    for (int k = 0; k < order; ++k) {
      if (dice.between(0, 2) == 0) continue;
      const Array factor =
          dice.orthonormal(shape[k], dice.between(1, std::min<Index>(shape[k], 9)));
      core = ttm(core, k, transposed(factor));
      factors[k] = bench.put(factor);
    }
    const auto found = detail::project(source, factors);
    EXPECT_LT(norm(combined(1, core, -1, bench.get(found.core.local))), close * norm(z));
    EXPECT_NEAR(found.squared_norm / dot(z, z), 1, close);
  }
}

TYPED_TEST(Domains, ErrorsAndStatisticsCountTheValidEntriesInTheWeights) {
  const Extents shape{5, 6, full_or_small(14, 4)};
  const Array x = Bench<TypeParam>::rounded(with_land(shape));
  Dice dice(3);
  Options options;
  options.weights = some_weights(dice, shape);
  options.missing = true;
  const auto check = [&](const auto& t) {
    const Array y = reconstructed(t);
    const double error = valid_distance(x, y, options.weights);
    EXPECT_LE(error, 0.1);
    EXPECT_NEAR(t.relative_error(), error, 0.01 * error);
    EXPECT_EQ(t.domain().mask.shape(), (Extents{1, shape[1], shape[2]}));
    EXPECT_TRUE(t.domain().mask({4, 1, 2}) && !t.domain().mask({4, 0, 2}));
    const Array ones = times_roots(where_valid(x, Array(shape, [](const Extents&) { return 1; })),
                                   options.weights);
    const Array z = times_roots(where_valid(x, y), options.weights);
    EXPECT_NEAR(norm(Exec(), t) / norm(z), 1, 1e-5);
    EXPECT_NEAR(norm(Exec(), completed(Exec(), t)) / norm(times_roots(y, options.weights)), 1,
                1e-5);
    EXPECT_NEAR(entry(Exec(), mean(Exec(), t, {0, 1, 2}), {0, 0, 0}),
                dot(z, ones) / dot(ones, ones), 1e-5);
  };
  const auto input = on_device<TypeParam>(x, {1, 2, 0});
  check(tucker(Exec(), input, Tolerance{0.1}, options));
  if (!small_tests()) check(htucker(Exec(), input, Tolerance{0.1}, {}, options));
}

TEST(WeightedResults, HaveFactorsThatAreOrthonormalInTheWeights) {
  Dice dice(5);
  const Array x = dice.low_rank({9, 8, 7}, {3, 8, 2}, 1e-3);
  Options options;
  options.weights = {some_weights(dice, {9})[0], some_weights(dice, {8})[0], {}};
  options.uncompressed = {1};
  Plan plan(Exec(), on_device(x), Ranks{3, 8, 2}, options);
  const auto t = plan(on_device(x));
  Array y = array_of(t.core());
  for (int k = 0; k < 3; ++k) {
    const Array factor = array_of(t.factor(k));
    EXPECT_LT(distance_from_orthonormal(times_roots(factor, {options.weights[k], {}})), 1e-13);
    y = ttm(y, k, factor);
  }
  EXPECT_NEAR(valid_distance(x, y, options.weights) / t.relative_error(), 1, 0.01);
  const Tucker again(Exec(), t.core(), {t.factor(0), t.factor(1), t.factor(2)}, t.report(),
                     t.domain());
  EXPECT_LT(distance(y, reconstructed(again)), 1e-13);
  EXPECT_CONTAINS(message_of([&] { sum(Exec(), t, with_weights(Exec(), t, {})); }),
                  "different weights in mode 0");
  options.missing = true;
  EXPECT_CONTAINS(message_of([&] { Plan(Exec(), on_device(x), Ranks{2}, options); }),
                  "a plan takes");
}

TEST(Masks, ThatMoveAreKeptWhole) {
  // Every slice of every mode has as many holes as the others.
  const Array x({6, 6, 4}, [](const Extents& i) { return i[0] == i[1] ? NAN : 1.0F; });
  const Mask mask = tucker_of_valid(Exec(), on_device(x), Ranks{1}).domain().mask;
  EXPECT_EQ(mask.shape(), (Extents{6, 6, 1}));
  for_each_index(x.shape, [&](const Extents& i) { EXPECT_EQ(mask(i), i[0] == i[1]); });
}

}  // namespace
}  // namespace pintuck::test
