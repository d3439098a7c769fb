#include "pintuck/kernels.hpp"
#include "support/views.hpp"

namespace pintuck::test {
namespace {

namespace pk = kernels;
using Columns = Kokkos::View<Index*, Exec>;

template <class T>
class PublicKernels : public testing::Test {
 protected:
  static constexpr double epsilon = Bench<T>::epsilon;
  using Ref = TensorRef<T, Exec::memory_space>;

  static Ref anyhow(Dice& dice, const Array& x) {
    return on_device<T>(x, dice.permutation(detail::count(x.shape)));
  }
};
TYPED_TEST_SUITE(PublicKernels, Scalars, );

Extents numbers_in(const Columns& columns) {
  const auto on_host = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), columns);
  return {on_host.data(), on_host.data() + on_host.size()};
}

Array unfolding_of(const Array& x, const Modes& modes) {
  const Modes all = detail::concatenate(modes, detail::complement(modes, detail::count(x.shape)));
  const Index rows = detail::product(detail::select(x.shape, modes));
  return {{rows, detail::product(x.shape) / rows}, [&](const Extents& at) {
            Index rest = at[0] + rows * at[1];
            Extents index(all.size());
            for (const int k : all) index[k] = std::exchange(rest, rest / x.shape[k]) % x.shape[k];
            return x.at(index);
          }};
}

TYPED_TEST(PublicKernels, GatherTheSampledColumnsOfAnUnfolding) {
  for (int trial = 0; trial < trials(12); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Array x = Bench<TypeParam>::rounded(dice.gaussian(dice.shape(4, 12, 5000)));
    Modes modes = dice.permutation(4);
    modes.resize(dice.between(1, 3));
    const Array unfolding = unfolding_of(x, modes);
    const Columns columns("test", dice.between(1, unfolding.shape[1]));
    pk::sample_indices(Exec(), unfolding.shape[1], columns, trial);
    const Extents drawn = numbers_in(columns);
    EXPECT_EQ(std::adjacent_find(drawn.begin(), drawn.end(), std::greater_equal<>()), drawn.end());
    const Array expected({unfolding.shape[0], detail::count(drawn)}, [&](const Extents& at) {
      return unfolding.at({at[0], drawn[at[1]]});
    });
    const auto fibers = this->anyhow(dice, Array(expected.shape));
    pk::gather_fibers(Exec(), this->anyhow(dice, x), modes, columns, fibers);
    EXPECT_EQ(array_of(fibers).values, expected.values);
  }
}

TYPED_TEST(PublicKernels, ProductsAndResidualsMatchNaiveLoops) {
  for (int trial = 0; trial < trials(24); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const int order = static_cast<int>(dice.between(1, 4));
    const Array x = Bench<TypeParam>::rounded(dice.gaussian(dice.shape(order, 40, 8000)));
    const auto input = this->anyhow(dice, x);
    const int mode = trial % order;
    const Array matrix = dice.gaussian({dice.between(1, 35), x.shape[mode]});
    const auto y = this->anyhow(dice, Array(ttm(x, mode, matrix).shape));
    pk::ttm(Exec(), input, mode, this->anyhow(dice, matrix), y);
    EXPECT_LE(distance(ttm(x, mode, matrix), array_of(y)), 50 * this->epsilon);

    const auto gram = this->anyhow(dice, Array({x.shape[mode], x.shape[mode]}));
    pk::gram(Exec(), input, mode, gram);
    const Array unfolding = unfolding_of(x, {mode});
    EXPECT_LE(distance(ttm(unfolding, 1, unfolding), array_of(gram)), 50 * this->epsilon);

    std::vector<typename TestFixture::Ref> factors;
    Array projected = x;
    Array back = x;
    for (int k = 0; k < order; ++k) {
      const Array factor = dice.orthonormal(x.shape[k], dice.between(1, x.shape[k]));
      const bool skipped = dice.between(0, 3) == 0;
      factors.push_back(skipped ? typename TestFixture::Ref(nullptr, {0, 0})
                                : this->anyhow(dice, factor));
      if (skipped) continue;
      projected = ttm(projected, k, transposed(factor));
      back = ttm(ttm(back, k, transposed(factor)), k, factor);
    }
    const auto core = this->anyhow(dice, Array(projected.shape));
    const double slack = 100 * this->epsilon * norm(x);
    EXPECT_NEAR(std::sqrt(pk::multi_ttm(Exec(), input, factors, core, pk::Op::transposed)), norm(x),
                slack);
    EXPECT_LE(norm(combined(1, projected, -1, array_of(core))), slack);
    const pk::Residual residual = pk::residual(Exec(), input, core, factors);
    const Array difference = combined(1, x, -1, back);
    const auto [low, high] =
        std::minmax_element(difference.values.begin(), difference.values.end());
    EXPECT_NEAR(residual.norm, norm(x), slack);
    EXPECT_NEAR(residual.distance, norm(difference), slack);
    EXPECT_NEAR(residual.max_error, std::max(-*low, *high), slack);
  }
}

TYPED_TEST(PublicKernels, FindTheRangesAndSpectraOfABatch) {
  Dice dice(1);
  std::vector<Array> matrices;
  std::vector<typename TestFixture::Ref> samples, bases;
  for (const Index rows : {3, 8, 60}) {
    const Array matrix = dice.low_rank({rows, 50}, {3, 3});
    matrices.push_back(combined(rows == 8 ? 1e-25 : 1, matrix, 0, matrix));
    samples.push_back(this->anyhow(dice, matrices.back()));
    bases.push_back(this->anyhow(dice, Array({rows, 3})));
  }
  const auto values = pk::find_ranges(Exec(), samples, bases);
  for (int i = 0; i < 3; ++i) {
    const Array u = array_of(bases[i]);
    EXPECT_LE(distance(matrices[i], ttm(ttm(matrices[i], 0, transposed(u)), 0, u)),
              200 * this->epsilon);
    const std::vector<double> exact = singular_values(matrices[i], {0});
    for (int j = 0; j < 3; ++j) EXPECT_NEAR(values[i][j], exact[j], 200 * this->epsilon * exact[0]);
  }
}

TEST(PublicKernelArguments, AreCheckedAndNamed) {
  const auto x = on_device(Array({4, 5, 6}));
  const auto matrix = on_device(Array({2, 5}));
  const std::vector one{matrix};
  const Columns columns("test", 5);
  EXPECT_CONTAINS(message_of([&] { pk::ttm(Exec(), x, 0, matrix, x); }), "needs 4 columns");
  EXPECT_CONTAINS(message_of([&] { pk::ttm(Exec(), x, 1, matrix, x); }), "4x2x6, not 4x5x6");
  EXPECT_CONTAINS(message_of([&] {
                    pk::ttm(Exec(), x, 1, on_device(Array({5, 5})), x);
                  }),
                  "over its input");
  EXPECT_CONTAINS(message_of([&] { pk::gram(Exec(), x, 3, matrix); }), "3");
  EXPECT_CONTAINS(message_of([&] { pk::residual(Exec(), x, x, one); }), "1 matrices");
  EXPECT_CONTAINS(message_of([&] { pk::sample_indices(Exec(), 4, columns); }), "5 of 4");
  EXPECT_CONTAINS(message_of([&] { pk::find_ranges(Exec(), one, one); }), "no basis of shape 2x5");
  Kokkos::deep_copy(columns, 30);
  EXPECT_CONTAINS(message_of([&] {
                    pk::gather_fibers(Exec(), x, 0, columns, on_device(Array({4, 5})));
                  }),
                  "no column 30");
}

struct Wave {
  KOKKOS_FUNCTION double operator()(Index i, Index j, Index k) const {
    return 1.0 / static_cast<double>(9 + i + 2 * j + 3 * k);
  }
};

TEST(FunctionTensors, GiveWhatTheStoredTensorGives) {
  const auto function = function_tensor<double>({300, 17, 14}, Wave());
  const Array x(function.extents, [](const Extents& i) { return Wave()(i[0], i[1], i[2]); });
  for (const Method method : {Method::sub_r_hosvd, Method::st_hosvd}) {
    EXPECT_LT(distance(reconstructed(tucker(Exec(), on_device(x), Ranks{3}, with_method(method))),
                       reconstructed(tucker(Exec(), function, Ranks{3}, with_method(method)))),
              1e-10);
  }
  const Bench<double> bench;
  EXPECT_LT(bench.checked_error(x, detail::data_of(tucker(Exec(), function, Tolerance{1e-4}))),
            1e-4);
  const auto tree = htucker(Exec(), function, Ranks{4}, {}, with_method(Method::sub_r_rtl));
  EXPECT_LT(bench.checked_error(x, detail::data_of(tree)), 1e-2);
}

TEST(FunctionTensors, AreCodedAndReadInPanels) {
  const auto function = function_tensor<double>({30, 17, 14}, Wave());
  const Array x(function.extents, [](const Extents& i) { return Wave()(i[0], i[1], i[2]); });
  const auto out = on_device(Array(x.shape));
  decode(Exec(), encode(Exec(), function, Tolerance{1e-3}), out);
  EXPECT_LE(distance(x, array_of(out)), 1e-3);
  reconstruct(Exec(), tucker(Exec(), function, Tolerance{1e-3}, with_method(Method::cross)), out);
  EXPECT_LE(distance(x, array_of(out)), 1e-3);

  detail::Tuning small_panels;
  small_panels.slab_bytes = 4096;
  const Bench<double> bench(small_panels);
  auto source = detail::source_of(Exec(), bench.device(), function);
  const auto t = detail::decompose_tucker(source, Ranks{4}, with_method(Method::st_hosvd));
  EXPECT_LT(bench.checked_error(x, t), 1e-3);
}

}  // namespace
}  // namespace pintuck::test
