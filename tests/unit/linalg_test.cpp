#include <cmath>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/linalg/contract.hpp"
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
