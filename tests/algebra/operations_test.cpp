#include "support/views.hpp"

namespace pintuck::test {
namespace {

TEST(Operations, InnerProductsOfExtremeFloatsAreRight) {
  Dice dice(1);
  const Array x = dice.low_rank({9, 8, 7, 6}, {2, 2, 2, 2});
  const Array y = combined(1, x, 0.5, dice.low_rank(x.shape, {2, 2, 2, 2}));
  for (const auto& sizes :
       {std::pair{1e25, 1e25}, std::pair{1e-25, 1e-25}, std::pair{1e30, 1e-30}}) {
    const auto a = on_device<float>(combined(sizes.first, x, 0, x));
    const auto b = on_device<float>(combined(sizes.second, y, 0, y));
    const double expected = dot(array_of(a), array_of(b));
    EXPECT_NEAR(inner(Exec(), tucker(Exec(), a, Ranks{4}), tucker(Exec(), b, Ranks{4})) / expected,
                1, 1e-4);
    EXPECT_NEAR(
        inner(Exec(), htucker(Exec(), a, Ranks{8}), htucker(Exec(), b, Ranks{8})) / expected, 1,
        1e-4);
  }
}

/// Checks that the report bounds the error against `exact`, and by no more than this factor.
template <class Format>
void expect_bound_from_original(const Format& t, const Array& exact, double factor) {
  const double error = distance(exact, reconstructed(t));
  EXPECT_GE(t.report().error_from_original, error);
  EXPECT_LE(t.report().error_from_original, factor * error);
  EXPECT_GE(t.report().distance_from_original, error * norm(exact));
}

TEST(Operations, SumsAndProductsKeepABoundFromTheOriginalData) {
  Dice dice(2);
  const Array x = dice.low_rank({12, 11, 10}, {3, 3, 3}, 0.02);
  const Array y = dice.low_rank(x.shape, {3, 3, 3}, 0.01);
  const auto a = htucker(Exec(), on_device(x), Ranks{3});
  const auto total = sum(Exec(), a, htucker(Exec(), on_device(y), Ranks{3}), -2);
  EXPECT_EQ(total.relative_error(), 0);
  expect_bound_from_original(total, combined(1, x, -2, y), 1.6);
  expect_bound_from_original(truncate(Exec(), total, Ranks{4}), combined(1, x, -2, y), 1.6);

  const Array rotation = dice.orthonormal(11, 11);
  const Array matrix = combined(3, rotation, 0, rotation);
  const auto product = ttm(Exec(), tucker(Exec(), on_device(x), Ranks{3}), 1, on_device(matrix));
  EXPECT_EQ(product.relative_error(), 0);
  expect_bound_from_original(product, ttm(x, 1, matrix), 4);
  expect_bound_from_original(ttm(Exec(), a, 1, on_device(matrix)), ttm(x, 1, matrix), 4);
}

}  // namespace
}  // namespace pintuck::test
