// What goes into the holes, against the entries that were taken out.

#include "pintuck/prepare/smooth_fill.hpp"
#include "pintuck/prepare/with_holes.hpp"
#include "pintuck/source/memory_source.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

Array punched(const Array& x, const std::function<bool(const Extents&)>& is_a_hole) {
  return {x.shape, [&](const Extents& i) { return is_a_hole(i) ? std::nan("") : x.at(i); }};
}

Array smooth_fill_of(const Bench<double>& bench, const Array& x, const Modes& layout) {
  detail::MemorySource<double> source(bench.device(), bench.put(x, layout));
  const auto out = bench.put(x, layout);
  detail::smooth_fill(source, detail::survey(source, -1)[0])
      .expand(bench.device(), Extents(layout.size(), 0), out);
  return bench.get(out);
}

TEST(SmoothFills, StayWithinTheValidEntriesInAnyShapeAndLayout) {
  for (int trial = 0; trial < trials(40); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<double> bench(tuning_for(trial));
    const int order = 1 + trial % 4;
    const double size = std::pow(1e150, trial % 3 - 1);
    Array x(dice.shape(order, order < 3 ? 700 : 30, full_or_small(20000, 300)),
            [&](const Extents& /*at*/) {
              const auto draw = static_cast<double>(dice.between(0, 9));
              return draw < 4 ? std::nan("") : size * draw;
            });
    x.values[0] = 5 * size;
    const Array fill = smooth_fill_of(bench, x, dice.permutation(order));
    const Array again = smooth_fill_of(bench, x, dice.permutation(order));
    for_each_index(x.shape, [&](const Extents& i) {
      ASSERT_NEAR(fill.at(i) / size, 6.5, 2.5 + 1e-12);
      ASSERT_NEAR(fill.at(i) / size, again.at(i) / size, 1e-11);
    });
  }
}

TEST(SmoothFills, ComeFromTheSideWhereTheDataChangesLeast) {
  // Each level has a size of its own, and holes that no other level has.
  const Array x({5, 40, 48}, [](const Extents& i) {
    return 100.0 * static_cast<double>(i[0] % 2) +
           std::sin(0.05 * static_cast<double>(i[1] + i[2]));
  });
  const Array holed =
      punched(x, [](const Extents& i) { return i[1] / 8 == i[0] && i[2] % 16 > 8; });
  const Array fill = smooth_fill_of(Bench<double>(), holed, {2, 1, 0});
  for_each_index(x.shape, [&](const Extents& i) { ASSERT_NEAR(fill.at(i), x.at(i), 0.4); });
}

TEST(FilledHoles, OfALowRankTensorAreItsOwnEntries) {
  if (small_tests()) GTEST_SKIP() << "it takes dozens of decompositions";
  const Bench<double> bench;
  for (int trial = 0; trial < 8; ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Extents ranks{3, 2, 4};
    const Array x = dice.low_rank({36, 40, 32}, ranks);
    const Index percent = 10 + 20 * (trial / 2);
    const Array holed =
        punched(x, [&](const Extents& /*at*/) { return dice.between(0, 99) < percent; });
    detail::MemorySource<double> source(bench.device(), bench.put(holed, dice.permutation(3)));
    Index missing = 0;
    const detail::Model<double> model = detail::decompose_valid_entries(
        source, trial % 2 == 0 ? Target(Tolerance(1e-4)) : Target(Ranks(ranks)), {}, {}, missing);
    EXPECT_EQ(model.ranks(), ranks);
    const auto out = bench.put(x, {0, 1, 2});
    model.expand(bench.device(), {0, 0, 0}, out);
    EXPECT_LT(distance(x, bench.get(out)), 1e-3);
  }
}

TEST(Comparisons, SkipAndCountTheNansOfEitherSide) {
  for (int trial = 0; trial < trials(12); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<double> bench(tuning_for(trial));
    const Extents shape = dice.shape(2, 300, full_or_small(40000, 400));
    const auto sometimes = [&](const Extents& /*at*/) { return dice.between(0, 3) == 0; };
    const Array a = punched(dice.gaussian(shape), sometimes);
    const Array b = punched(dice.gaussian(shape), sometimes);
    double squares = 0, largest = 0;
    Index only_in_a = 0, only_in_b = 0;
    for_each_index(shape, [&](const Extents& i) {
      only_in_a += std::isnan(a.at(i)) && !std::isnan(b.at(i)) ? 1 : 0;
      only_in_b += std::isnan(b.at(i)) && !std::isnan(a.at(i)) ? 1 : 0;
      const double gap = std::abs(a.at(i) - b.at(i));
      if (std::isnan(gap)) return;
      squares += gap * gap;
      largest = std::max(largest, gap);
    });
    const detail::Comparison found =
        bench.device().compare(bench.put(a, {0, 1}), bench.put(b, {0, 1}, trial % 2), 1);
    EXPECT_NEAR(found.squared_distance, squares, 1e-12 * squares);
    EXPECT_EQ(found.max_distance, largest);
    EXPECT_EQ(found.nan_only_in_x, only_in_a);
    EXPECT_EQ(found.nan_only_in_y, only_in_b);
  }
}

}  // namespace
}  // namespace pintuck::test
