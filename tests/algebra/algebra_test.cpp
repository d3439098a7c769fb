#include <numeric>

#include "support/views.hpp"

namespace pintuck::test {
namespace {

template <class T>
class Algebra : public testing::Test {
 protected:
  static constexpr double rounding = 2000 * std::numeric_limits<T>::epsilon();

  /// Calls check(dice, data, its decomposition, other data, that one's) in both formats.
  template <class Check>
  static void in_both_formats(int count, const Check& check) {
    for (int trial = 0; trial < trials(count); ++trial) {
      SCOPED_TRACE(trial);
      Dice dice(trial);
      const auto order = static_cast<int>(dice.between(2, 5));
      const Extents shape = dice.shape(order, order == 2 ? 40 : 14, 3000);
      Extents ranks;
      for (const Index n : shape) ranks.push_back(dice.between(1, std::min<Index>(n, 3)));
      const Array x = Bench<T>::rounded(dice.low_rank(shape, ranks, 0.02));
      const Array y = Bench<T>::rounded(dice.low_rank(shape, ranks, 0.05));
      const auto first = on_device<T>(x, dice.permutation(order));
      check(dice, x, tucker(Exec(), first, Ranks(ranks)), y,
            tucker(Exec(), on_device<T>(y), Tolerance(0.1)));
      const Tree tree = trial % 2 == 0 ? Tree::balanced(order) : Tree::linear(order);
      check(dice, x, htucker(Exec(), first, Ranks(3), tree), y,
            htucker(Exec(), on_device<T>(y), Tolerance(0.1), tree));
    }
  }

  /// `size` is what the rounding is relative to.
  template <class Format>
  static void expect(const Format& t, const Array& of_the_operands, const Array& of_the_data,
                     double size) {
    const Array found = reconstructed(t);
    ASSERT_EQ(found.shape, of_the_operands.shape);
    EXPECT_LE(norm(combined(1, found, -1, of_the_operands)),
              1.01 * t.relative_error() * norm(of_the_operands) + rounding * size);
    EXPECT_LE(norm(combined(1, found, -1, of_the_data)), t.report().distance_from_original);
    EXPECT_NEAR(norm(Exec(), t), norm(found), rounding * size);
  }
};
TYPED_TEST_SUITE(Algebra, Scalars);

Array times(const Array& a, const Array& b) {
  return {a.shape, [&](const Extents& at) { return a.at(at) * b.at(at); }};
}

/// With a length of 1 in the modes.
Array weighted_sums(Array x, const Modes& modes, const Weights& weights, bool normalised) {
  for (std::size_t i = 0; i < modes.size(); ++i) {
    Array row({1, x.shape[modes[i]]});
    row.values = weights[i];
    const double total =
        normalised ? std::accumulate(row.values.begin(), row.values.end(), 0.0) : 1;
    x = ttm(x, modes[i], combined(1 / total, row, 0, row));
  }
  return x;
}

Array weighted_variance(const Array& x, const Modes& modes, const Weights& weights) {
  const Array means = weighted_sums(x, modes, weights, true);
  const Array deviations(x.shape, [&](const Extents& at) {
    Extents of_the_mean = at;
    for (const int mode : modes) of_the_mean[mode] = 0;
    return x.at(at) - means.at(of_the_mean);
  });
  return weighted_sums(times(deviations, deviations), modes, weights, true);
}

TYPED_TEST(Algebra, SumsAndProductsAreThoseOfTheDenseTensors) {
  this->in_both_formats(
      30, [&](Dice& /*dice*/, const Array& x, const auto& a, const Array& y, const auto& b) {
        const Array p = reconstructed(a), q = reconstructed(b);
        this->expect(scale(Exec(), a, -3), combined(-3, p, 0, p), combined(-3, x, 0, x), norm(x));
        for (const auto& target : {std::optional<Target>(), std::optional<Target>(Tolerance(0.2)),
                                   std::optional<Target>(Ranks(2))}) {
          const auto total = sum(Exec(), a, b, -2, target);
          const auto product = multiply(Exec(), a, b, target);
          this->expect(total, combined(1, p, -2, q), combined(1, x, -2, y), norm(x) + norm(y));
          this->expect(product, times(p, q), times(x, y), norm(x) * norm(y));
          for (const double error : {total.relative_error(), product.relative_error()})
            EXPECT_LE(error, target ? target->tolerance.value_or(1) : this->rounding);
        }
        this->expect(sum(Exec(), a, a, 1), combined(2, p, 0, p), combined(2, x, 0, x), norm(x));
      });
}

TYPED_TEST(Algebra, SlicesAndReductionsAreThoseOfTheDenseTensor) {
  this->in_both_formats(30, [&](Dice& dice, const Array& x, const auto& t, const Array& /*y*/,
                                const auto& /*other*/) {
    const Array p = reconstructed(t);
    const int order = detail::count(x.shape);
    std::vector<Stride> strides;
    Extents lengths;
    for (const Index n : x.shape) {
      const Index first = dice.between(0, n - 1),
                  step = dice.between(1, 3) * (2 * dice.between(0, 1) - 1);
      strides.push_back(
          {first, lengths.emplace_back((step > 0 ? n - 1 - first : first) / std::abs(step) + 1),
           step});
    }
    const auto picked = [&](const Array& whole) {
      return Array(lengths, [&](Extents at) {
        for (int k = 0; k < order; ++k) at[k] = strides[k].first + at[k] * strides[k].step;
        return whole.at(at);
      });
    };
    this->expect(slice(Exec(), t, strides), picked(p), picked(x), norm(x));

    Modes modes = dice.permutation(order);
    modes.resize(dice.between(1, order));
    Weights weights;
    for (const int mode : modes) {
      for (double& weight : weights.emplace_back(x.shape[mode]))
        weight = 0.1 + std::abs(dice.normal());
    }
    const auto means = mean(Exec(), t, modes, weights);
    this->expect(sum_along(Exec(), t, modes, weights), weighted_sums(p, modes, weights, false),
                 weighted_sums(x, modes, weights, false), 100 * norm(x));
    this->expect(means, weighted_sums(p, modes, weights, true),
                 weighted_sums(x, modes, weights, true), norm(x));
    this->expect(variance(Exec(), t, modes, weights), weighted_variance(p, modes, weights),
                 weighted_variance(x, modes, weights), norm(x) * norm(x));
    if (order - detail::count(modes) < 2) return;
    Array dropped = reconstructed(means);
    dropped.shape = detail::select(x.shape, detail::complement(modes, order));
    EXPECT_LE(norm(combined(1, dropped, -1, reconstructed(squeeze(Exec(), means, modes)))),
              this->rounding * norm(x));
  });
}

TYPED_TEST(Algebra, OwnArraysMakeADecompositionInEitherFormat) {
  using T = TypeParam;
  for (int trial = 0; trial < trials(20); ++trial) {
    Dice dice(trial);
    const auto order = static_cast<int>(dice.between(2, 4));
    Array x = dice.gaussian(dice.shape(order, 5, 200));
    const auto core = on_device<T>(x, dice.permutation(order));
    std::vector<TensorRef<T, Exec::memory_space>> factors;
    double size = norm(x);
    for (int k = 0; k < order; ++k) {
      const Array factor = trial % 3 == 0 ? dice.orthonormal(9, x.shape[k])
                                          : dice.gaussian({dice.between(1, 9), x.shape[k]});
      factors.push_back(on_device<T>(factor, dice.permutation(2)));
      x = ttm(x, k, factor);
      size *= norm(factor);
    }
    const Tucker t(Exec(), core, factors);
    EXPECT_LE(norm(combined(1, x, -1, reconstructed(t))), this->rounding * size);
    EXPECT_NEAR(norm(Exec(), t), norm(x), this->rounding * size);

    const auto h = to_htucker(Exec(), t, Ranks(1000), Tree::linear(order));
    std::vector<TensorRef<T, Exec::memory_space>> nodes;
    for (int node = 0; node < h.tree().size(); ++node) {
      const Array values = array_of(h.node(node));
      nodes.push_back(on_device<T>(combined(node == 0  ? 0.25
                                            : node < 3 ? 2
                                                       : 1,
                                            values, 0, values)));
    }
    const auto back = to_tucker(Exec(), HTucker(Exec(), h.tree(), nodes));
    EXPECT_LE(norm(combined(1, x, -1, reconstructed(back))), this->rounding * size);
  }
}

TEST(AlgebraArguments, ViewsGoInABracedListAndFaultsAreNamed) {
  const Kokkos::View<double**> core("core", 2, 3), left("left", 5, 2), right("right", 4, 3);
  for (const auto& view : {core, left, right}) Kokkos::deep_copy(view, 1);
  const Tucker t(Exec(), core, {left, right});
  EXPECT_NEAR(entry(Exec(), t, {4, 3}), 6, 1e-13);
  EXPECT_CONTAINS(message_of([&] {
                    Tucker(Exec(), core, {right, left});
                  }),
                  "factor 0 must be a matrix of 2 columns");
  EXPECT_CONTAINS(message_of([&] { slice(Exec(), t, {{0, 3, 3}, {0, 4}}); }), "do not fit mode 0");
  EXPECT_CONTAINS(message_of([&] { mean(Exec(), t, {1}, {{1, 2}}); }), "needs 4 weights");
  EXPECT_CONTAINS(message_of([&] {
                    variance(Exec(), t, {1}, {{1, 2, 3, -1}});
                  }),
                  "must not be negative");
  EXPECT_CONTAINS(message_of([&] { squeeze(Exec(), t, {0}); }), "has the length 5");
}

/// Small slabs make these cores too large to be held.
TEST(AlgebraRounding, ACoreThatIsComputedInTilesMeetsItsTolerance) {
  Dice dice(1);
  const auto device = detail::make_device<double>(Exec(), {false, 0, 0, 512});
  for (const Extents& shape : {Extents{40, 30, 20}, Extents{12, 14, 10}}) {
    const auto a = tucker(Exec(), on_device(dice.low_rank(shape, {4, 4, 4})), Ranks(4));
    const auto b = tucker(Exec(), on_device(dice.low_rank(shape, {4, 3, 4})), Ranks(4, 3, 4));
    const Array p = reconstructed(a), q = reconstructed(b);
    using Format = std::decay_t<decltype(a)>;
    const auto product = detail::Access::make<Format>(
        detail::entrywise_product(*device, detail::data_of(a), detail::data_of(b), Tolerance(0.3)));
    const auto total = detail::Access::make<Format>(
        detail::added(*device, detail::data_of(a), detail::data_of(b), 0.01, Tolerance(0.05)));
    EXPECT_NEAR(distance(times(p, q), reconstructed(product)), product.relative_error(), 0.003);
    EXPECT_LE(product.relative_error(), 0.3);
    EXPECT_NEAR(distance(combined(1, p, 0.01, q), reconstructed(total)), total.relative_error(),
                5e-4);
    EXPECT_EQ(total.ranks(), Extents(3, 4));
  }
}

}  // namespace
}  // namespace pintuck::test
