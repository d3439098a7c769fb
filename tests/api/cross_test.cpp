#include "support/views.hpp"

namespace pintuck::test {

struct InverseSum {
  int order;

  KOKKOS_FUNCTION double operator()(const Index* i) const {
    Index sum = 9;
    for (int k = 0; k < order; ++k) sum += (k + 1) * i[k];
    return 1 / static_cast<double>(sum);
  }
  KOKKOS_FUNCTION double operator()(Index i, Index j, Index k, Index l) const {
    return 1 / static_cast<double>(9 + i + 2 * j + 3 * k + 4 * l);
  }
};

namespace {

auto by_indices() { return function_tensor<double>({7, 6, 5, 4}, InverseSum{4}); }

auto by_a_pointer(int order, Index length) {
  return indexed_tensor<double>(Extents(order, length), InverseSum{order});
}

Array inverse_sum(const Extents& shape) {
  return {shape, [](const Extents& i) {
            Index sum = 9;
            for (int k = 0; k < detail::count(i); ++k) sum += (k + 1) * i[k];
            return 1 / static_cast<double>(sum);
          }};
}

TEST(Cross, TakesEveryKindOfTensorAsOtherMethodsDo) {
  const Array x = inverse_sum({7, 6, 5, 4});
  const auto batched = batched_tensor<float>(x.shape, [&](auto indices, auto values) {
    for (std::size_t p = 0; p < values.size(); ++p)
      values(p) = static_cast<float>(x.at({&indices(p, 0), &indices(p, 0) + 4}));
  });
  for (const Method method : {Method::cross, Method::automatic}) {
    const auto check = [&](const auto& tensor, const Array& values) {
      const auto t = tucker(Exec(), tensor, Tolerance{1e-2}, with_method(method));
      EXPECT_LE(distance(values, reconstructed(t)), 1e-2);
      EXPECT_EQ(t.report().error_is_estimate, method == Method::cross);
    };
    check(by_indices(), x);
    check(by_a_pointer(3, 6), inverse_sum({6, 6, 6}));
    check(batched, x);
    check(on_device<float>(x, {2, 0, 3, 1}), x);
  }
}

TEST(Cross, ReachesMoreEntriesThanCanBeCounted) {
  if (small_tests()) GTEST_SKIP();
  const auto t =
      htucker(Exec(), by_a_pointer(32, 100), Tolerance{1e-3}, {}, with_method(Method::cross));
  EXPECT_GT(t.compression_ratio(), 1e59);
  EXPECT_NEAR(entry(Exec(), t, Extents(32, 50)) * (9 + 50 * 528), 1, 1e-2);
  EXPECT_CONTAINS(message_of([&] { reconstruct(Exec(), t, on_device(Array({2}))); }), "too large");
  EXPECT_CONTAINS(message_of([&] { htucker(Exec(), by_a_pointer(32, 100), Ranks{2}); }), "cross");
}

TEST(Cross, PassesAnExceptionOnWithItsIndex) {
  const auto failing = batched_tensor<double>({5, 6, 7}, [](auto indices, auto values) {
    for (std::size_t p = 0; p < values.size(); ++p) {
      if (indices(p, 2) == 4) throw std::domain_error("diverged");
      values(p) = 1;
    }
  });
  try {
    htucker(Exec(), failing, Ranks{2}, {}, with_method(Method::cross));
    ADD_FAILURE();
  } catch (const FunctionFailed& failed) {
    EXPECT_EQ(failed.index()[2], 4);
    EXPECT_THROW(std::rethrow_if_nested(failed), std::domain_error);
  }
}

}  // namespace
}  // namespace pintuck::test
