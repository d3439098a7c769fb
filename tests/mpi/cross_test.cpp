#include "share.hpp"

namespace pintuck::test {
namespace {

/// It counts the entries that this rank is asked for, and fails where the first index is `bad`.
auto counted_function(const Extents& shape, Index& asked, Index bad = -1) {
  return batched_tensor<double>(shape, [&asked, bad](auto indices, auto values) {
    asked += static_cast<Index>(values.size());
    for (std::size_t p = 0; p < values.size(); ++p) {
      if (indices(p, 0) == bad) throw std::runtime_error("diverged");
      const Index* i = &indices(p, 0);
      values(p) = 1 / static_cast<double>(std::accumulate(i, i + indices.extent(1), Index{3}));
    }
  });
}

TEST(SharedFunctions, GiveTheSameCrossOnAnyNumberOfRanks) {
  const Extents shape(full_or_small(9, 4), 20);
  const Options cross = with_method(Method::cross);
  Index mine = 0;
  Index all = 0;
  const auto shared = mpi::htucker(Exec(), {MPI_COMM_WORLD}, counted_function(shape, mine),
                                   Tolerance{1e-4}, {}, cross);
  const auto alone = htucker(Exec(), counted_function(shape, all), Tolerance{1e-4}, {}, cross);
  EXPECT_EQ(shared.report().evaluations, all);
  EXPECT_NEAR(static_cast<double>(mine * size_of(MPI_COMM_WORLD)) / static_cast<double>(all), 1,
              0.05);
  EXPECT_EQ(shared.relative_error(), alone.relative_error());
  EXPECT_TRUE(shared.report().error_is_estimate);
  EXPECT_EQ(entry(Exec(), shared, Extents(shape.size(), 3)),
            entry(Exec(), alone, Extents(shape.size(), 3)));
  EXPECT_CONTAINS(message_of<FunctionFailed>([&] {
                    mpi::htucker(Exec(), {MPI_COMM_WORLD}, counted_function(shape, mine, 7),
                                 Ranks{2}, {}, cross);
                  }),
                  "index (7, ");
}

TEST(SharedFunctions, AndBlocksSuitEitherKindOfMethod) {
  const Array x({20, 15, 17},
                [](const Extents& i) { return 1 / static_cast<double>(3 + i[0] + i[1] + i[2]); });
  const Bench<double> bench;
  const Share<> share(x, {0, 2});
  Index asked = 0;
  for (const Method method : {Method::cross, Method::automatic, Method::st_hosvd}) {
    const auto of_a_function =
        mpi::distributed_tucker(Exec(), {MPI_COMM_WORLD}, counted_function(x.shape, asked),
                                Tolerance{1e-5}, with_method(method));
    const auto of_blocks =
        mpi::tucker(Exec(), share.place, share.ref(), Tolerance{1e-5}, with_method(method));
    EXPECT_LE(distance(x, bench.expanded(detail::data_of(of_a_function.gathered(Exec())))), 1e-5);
    EXPECT_LE(distance(x, bench.expanded(detail::data_of(of_blocks))), 1e-5);
  }
}

}  // namespace
}  // namespace pintuck::test
