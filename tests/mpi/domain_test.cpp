#include <unistd.h>

#include "pintuck/io.hpp"
#include "share.hpp"
#include "support/domain.hpp"
#include "support/steps.hpp"

namespace pintuck::test {
namespace {

template <class Distributed>
Array values_of(const Distributed& d) {
  using T = typename Distributed::value_type;
  const Share<T> out(Array(d.shape()), {0}, MPI_COMM_SELF);
  reconstruct(Exec(), d, out.ref(), out.place.offsets);
  return out.bench.get(out.tensor);
}

TEST(SharedDomains, DoNotDependOnTheRanks) {
  const Extents shape{full_or_small(12, 5), 10, 11};
  Dice dice(1);
  Options options;
  options.weights = some_weights(dice, shape);
  options.uncompressed = {2};
  int process = getpid();
  MPI_Bcast(&process, 1, MPI_INT, 0, MPI_COMM_WORLD);
  const std::string path = detail::text("domain-", process, ".h5");
  for (const int trial : {0, 1, 2}) {
    SCOPED_TRACE(trial);
    options.missing = trial > 0;
    options.scaling = trial == 2 ? "standard" : "";
    const Array x = options.missing ? with_land(shape) : smooth_with_noise(shape);
    const Share<> share(x, trial == 1 ? Modes{2} : Modes{0, 1});
    const Share<> whole(x, {0}, MPI_COMM_SELF);
    const auto d =
        mpi::distributed_tucker(Exec(), share.place, share.ref(), Tolerance{0.01}, options);
    const auto t = tucker(Exec(), whole.ref(), Tolerance{0.01}, options);
    const auto alone = [&](const auto& u) {
      const Share<> out(Array(u.shape()), {0}, MPI_COMM_SELF);
      reconstruct(Exec(), u, out.ref());
      return out.bench.get(out.tensor);
    };
    EXPECT_LE(valid_distance(x, values_of(d), options.weights), d.report().error_from_original);
    EXPECT_TRUE(d.domain().mask == t.domain().mask);
    EXPECT_LT(distance(alone(t), values_of(d)), 1e-7);
    EXPECT_NEAR(norm(Exec(), d) / norm(Exec(), t), 1, 1e-7);
    EXPECT_LT(distance(alone(mean(Exec(), t, {0, 2})), values_of(mean(Exec(), d, {0, 2}))), 1e-7);
    const std::vector<Stride> part{{1, 3}, {7, 4, -2}, {1, 5}};
    EXPECT_NEAR(norm(Exec(), slice(Exec(), d, part)) / norm(Exec(), slice(Exec(), t, part)), 1,
                1e-7);
    io::save(Exec(), d, path, true);
    const auto loaded = io::load_tucker<double>(Exec(), MPI_COMM_WORLD, path);
    EXPECT_LT(distance(values_of(d), values_of(loaded)), 1e-12);
    EXPECT_NEAR(norm(Exec(), loaded) / norm(Exec(), d), 1, 1e-12);
  }
  if (rank_in(MPI_COMM_WORLD) == 0) std::remove(path.c_str());
}

TEST(SharedDomains, ReachAHistory) {
  const Array x = Bench<float>::rounded(with_land({9, 10, 11}));
  Dice dice(2);
  Options options;
  options.weights = some_weights(dice, {10, 11});
  options.missing = true;
  options.scales.assign(10, 3);
  const Share<float> first(step_of(x, 0), {1, 0});
  mpi::IncrementalTucker history(Exec(), first.place, first.ref(), Tolerance{0.01}, options);
  for (Index t = 0; t < 9; ++t) history.append(Share<float>(step_of(x, t), {1, 0}).ref());
  Array bad = step_of(x, 0);
  bad.at({9, 10}) = NAN;
  EXPECT_CONTAINS(message_of([&] {
                    history.append(Share<float>(bad, {1, 0}).ref());
                  }),
                  "(9, 10) is missing");
  const auto d = history.result();
  EXPECT_LE(valid_distance(x, values_of(d), {{}, options.weights[0], options.weights[1]}),
            d.relative_error());
  EXPECT_LE(d.relative_error(), 0.01);
}

}  // namespace
}  // namespace pintuck::test
