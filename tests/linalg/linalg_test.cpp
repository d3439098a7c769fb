#include <array>
#include <cmath>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/memory_source.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

template <class T>
class Linalg : public testing::Test {};
TYPED_TEST_SUITE(Linalg, Scalars, );

Array projected(const Array& x, const Array& basis) {
  return ttm(ttm(x, 0, transposed(basis)), 0, basis);
}

/// With singular values 1, decay, decay^2...
Array graded(Dice& dice, Index rows, Index columns, double decay) {
  const Index k = std::min(rows, columns);
  const Array diagonal({k, k},
                       [&](const Extents& i) { return i[0] == i[1] ? std::pow(decay, i[0]) : 0; });
  return ttm(ttm(diagonal, 0, dice.orthonormal(rows, k)), 1, dice.orthonormal(columns, k));
}

TYPED_TEST(Linalg, QrKeepsTheRangeOfTallDeficientZeroAndTinyMatrices) {
  const double tiny = sizeof(TypeParam) == 8 ? 1e-170 : 1e-30;
  for (int trial = 0; trial < trials(9); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const Array small = dice.gaussian({15, 10});
    const std::vector<Array> inputs{small,
                                    combined(tiny, small, 0, small),
                                    Array({9, 4}),
                                    dice.gaussian({1, 1}),
                                    dice.low_rank({40, 8}, {2, 2}),
                                    dice.gaussian({200, 30}),
                                    graded(dice, 5000, 6, 0.01),
                                    dice.low_rank({5000, 4}, {1, 1}),
                                    Array({30, 5}, [](const Extents&) { return 1; })};
    std::vector<Tensor<TypeParam>> batch;
    batch.reserve(inputs.size());
    for (const Array& input : inputs) batch.push_back(bench.put(input));
    detail::orthonormalize(bench.device(), batch);
    for (std::size_t i = 0; i < inputs.size(); ++i) {
      SCOPED_TRACE(detail::text(trial, " ", i));
      const Array q = bench.get(batch[i]);
      EXPECT_LE(distance_from_orthonormal(q), 300 * bench.epsilon);
      EXPECT_LE(distance(inputs[i], projected(inputs[i], q)), 300 * bench.epsilon);
    }
  }
}

TYPED_TEST(Linalg, GramMatchesANaiveSumForAnyModesAndLayout) {
  for (int trial = 0; trial < trials(60); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial % 2 == 0 ? 0 : trial));
    const int order = static_cast<int>(dice.between(1, 4));
    const Extents shape = trial == 20   ? Extents{400, 30}
                          : trial == 22 ? Extents{3, 70000}
                                        : dice.shape(order, 70, 6000);
    const Array x = bench.rounded(dice.gaussian(shape));
    const Modes layout = dice.permutation(detail::count(shape));
    const Modes modes =
        trial % 3 == 0 && shape.size() > 2 && shape[0] * shape[2] < 200 ? Modes{2, 0} : Modes{0};
    SCOPED_TRACE(detail::text(trial, " ", detail::shape_text(shape)));
    const Index n = detail::product(detail::select(shape, modes));
    Array unfolding({n, detail::product(shape) / n});
    Extents filled(n, 0);
    for_each_index(shape, [&](const Extents& i) {
      const Index row = modes.size() == 1 ? i[0] : i[2] + shape[2] * i[0];
      unfolding.at({row, filled[row]++}) = x.at(i);
    });
    const bool in_double = trial % 4 < 2;
    detail::HostMatrix upper(n, n);
    const double squared_norm =
        bench.device().add_gram(bench.put(x, layout, trial % 5 / 3), modes, in_double, upper);
    const Array found({n, n}, [&](const Extents& i) {
      return upper(std::min(i[0], i[1]), std::max(i[0], i[1]));
    });
    EXPECT_LE(distance(ttm(unfolding, 1, unfolding), found),
              50 * (in_double ? Bench<double>::epsilon : bench.epsilon));
    EXPECT_NEAR(squared_norm, dot(x, x), 10 * bench.epsilon * dot(x, x));
  }
}

TEST(LinalgEigenvectors, HaveTheKnownSpectrumWhetherItIsGradedFlatOrZero) {
  const Bench<double> bench;
  for (int trial = 0; trial < trials(40); ++trial) {
    Dice dice(trial);
    const Index n = trial == 21 ? 330 : dice.between(1, 70);
    const double scale = std::pow(1e100, trial % 3 - 1);
    const auto square = [&](Index i) {
      const std::array<double, 5> kinds{i < n / 2 ? 1.0 : 0.0, std::pow(0.9, i), std::pow(0.01, i),
                                        1 - 1e-13 * static_cast<double>(i), 0};
      return scale * kinds.at(trial % 5);
    };
    SCOPED_TRACE(trial);
    const Array q = dice.orthonormal(n, n);
    const Array scaled({n, n}, [&](const Extents& i) { return q.at(i) * square(i[1]); });
    const Array gram = ttm(scaled, 1, q);
    detail::HostMatrix upper(n, n);
    upper.values = gram.values;
    const Index rank = dice.between(1, n);
    const auto [spectrum, vectors] =
        detail::leading_eigenvectors(upper, {rank, {}}, bench.device().workers());
    Array u({n, rank});
    u.values = vectors.values;
    EXPECT_LE(distance_from_orthonormal(u), 1e-13);
    const Array image = ttm(u, 0, gram);
    for (Index j = 0; j < n; ++j) EXPECT_NEAR(spectrum.squares[j], square(j), 1e-13 * scale);
    for_each_index(u.shape, [&](const Extents& i) {
      ASSERT_NEAR(image.at(i), square(i[1]) * u.at(i), 1e-12 * scale);
    });
  }
}

TEST(LinalgEigenvectors, OfAPartialSpectrumLoseWhatItSaysAndLittleMoreThanTheBest) {
  Dice dice(1);
  const Array x = graded(dice, 90, 100, 0.8);
  detail::HostMatrix upper(90, 90);
  upper.values = ttm(x, 1, x).values;
  detail::RankChoice choice{90, 1e-5};
  choice.unresolved = detail::usually_unresolved;
  const auto [spectrum, vectors] = detail::leading_eigenvectors(upper, choice);
  EXPECT_LT(spectrum.squares.size(), 45);
  // 0.64^26 is the first tail below the fraction.
  EXPECT_NEAR(vectors.columns, 26, 1);
  Array u({90, vectors.columns});
  u.values = vectors.values;
  EXPECT_NEAR(std::pow(distance(x, projected(x, u)), 2),
              spectrum.tail(vectors.columns) / spectrum.total(), 1e-13);
}

TYPED_TEST(Linalg, ContractMatchesANaiveSum) {
  for (int trial = 0; trial < trials(48); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const Extents n = dice.shape(5, 14, 100000);
    const Array a = dice.gaussian({n[0], n[3], n[1], n[4]});
    const Array b = dice.gaussian({n[4], n[2], n[3]});
    Array expected = dice.gaussian({n[2], n[0], n[1]});
    const auto c = bench.put(expected, dice.permutation(3), trial % 2);
    for_each_index(n, [&](const Extents& i) {
      expected.at({i[2], i[0], i[1]}) += a.at({i[0], i[3], i[1], i[4]}) * b.at({i[4], i[2], i[3]});
    });
    detail::contract<TypeParam>(bench.device(), {bench.put(a, dice.permutation(4)), {0, 3, 1, 4}},
                                {bench.put(b, dice.permutation(3), 1), {4, 2, 3}}, {c, {2, 0, 1}},
                                true);
    EXPECT_LE(distance(expected, bench.get(c)), 50 * bench.epsilon);
  }
}

TYPED_TEST(Linalg, ExactBasisFindsAKnownSpectrum) {
  for (int trial = 0; trial < trials(24); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const Route route = trial % 2 == 0 ? Route::qr : Route::gram;
    const double decay = route == Route::qr ? std::pow(bench.epsilon, 1.0 / 11) : 0.6;
    const Array x = trial % 5 < 3 ? graded(dice, 14, 600, decay) : graded(dice, 600, 14, decay);
    detail::MemorySource source(bench.device(), bench.put(x, dice.permutation(2), trial / 2 % 2));
    const auto basis = detail::exact_basis(source, {0}, {8, {}}, route);
    const Array u = bench.get(basis.vectors);
    for (int i = 0; i < 8; ++i)
      EXPECT_NEAR(basis.spectrum.singular_values()[i] / std::pow(decay, i), 1, 0.01);
    EXPECT_LE(distance_from_orthonormal(u), 200 * bench.epsilon);
    EXPECT_NEAR(distance(x, projected(x, u)) / std::pow(decay, 8), 1, 0.05);
    for (auto column = u.values.begin(); column != u.values.end(); column += u.shape[0]) {
      const auto range = std::minmax_element(column, column + u.shape[0]);
      EXPECT_GE(*range.second, -*range.first);
    }
  }
}

TYPED_TEST(Linalg, RangeFinderOnASampleAndInPlaceAgreeAndPowerStepsHelp) {
  for (int trial = 0; trial < trials(6); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    const Array x = graded(dice, 60, 150, 0.9);
    detail::MemorySource source(bench.device(), bench.put(x, {1, 0}, 1));
    std::vector<double> errors;
    for (const int power : {0, 2}) {
      const auto on_sample = detail::find_ranges<TypeParam>(
          bench.device(), {{bench.put(x), {10, {}}, {5}}}, {5, power})[0];
      const auto in_place = detail::sketched_basis(source, {0}, 10, {5, power}, {5});
      EXPECT_LE(distance(bench.get(on_sample.vectors), bench.get(in_place.vectors)),
                2000 * bench.epsilon);
      errors.push_back(distance(x, projected(x, bench.get(on_sample.vectors))));
      EXPECT_NEAR(std::sqrt(on_sample.lost()), errors.back() * norm(x), 1e-4);
    }
    EXPECT_LT(errors[1], errors[0]);
    EXPECT_LT(errors[1], 1.02 * std::pow(0.9, 10));
  }
}

}  // namespace
}  // namespace pintuck::test
