#include "support/views.hpp"

namespace pintuck::test {
namespace {

template <class Layout, class T = double>
Kokkos::View<T***, Layout, Exec> view_of(const Array& x, Index margin = 0) {
  Kokkos::View<T***, Layout, Exec> view("test", x.shape[0] + 2 * margin, x.shape[1] + 2 * margin,
                                        x.shape[2] + 2 * margin);
  const auto mirror = Kokkos::create_mirror_view(view);
  for_each_index(x.shape, [&](const Extents& i) {
    mirror(i[0] + margin, i[1] + margin, i[2] + margin) = static_cast<T>(x.at(i));
  });
  Kokkos::deep_copy(view, mirror);
  return view;
}

TEST(Views, EveryLayoutGivesTheSameFactors) {
  const Array x = Dice(1).low_rank({41, 37, 45}, {6, 6, 6}, 0.01);
  const auto inside = [&](int k) { return std::pair<Index, Index>(2, 2 + x.shape[k]); };
  const Kokkos::View<const double***, Kokkos::LayoutRight, Exec> right =
      view_of<Kokkos::LayoutRight>(x);
  const auto padded = view_of<Kokkos::LayoutLeft>(x, 2);
  const auto left = tucker(Exec(), view_of<Kokkos::LayoutLeft>(x), Ranks{5, 4, 3});
  for (const auto& other :
       {tucker(Exec(), right, Ranks{5, 4, 3}),
        tucker(Exec(), Kokkos::subview(padded, inside(0), inside(1), inside(2)), Ranks{5, 4, 3}),
        tucker(Exec(),
               TensorRef<const double, Exec::memory_space>(right.data(), x.shape,
                                                           {Index{37} * 45, 45, 1}),
               Ranks{5, 4, 3})}) {
    for (int k = 0; k < 3; ++k)
      EXPECT_LT(distance(array_of(left.factor(k)), array_of(other.factor(k))), 1e-11);
    EXPECT_LT(distance(array_of(left.core()), array_of(other.core().view<3>())), 1e-11);
  }
  EXPECT_EQ(array_of(right).values, x.values);
}

TEST(Views, CoreAndFactorsMultiplyOutAndOutliveTheResult) {
  const Array x = Dice(2).low_rank({12, 4, 9}, {3, 4, 2});
  std::optional t = tucker(Exec(), view_of<Kokkos::LayoutRight, float>(x), Tolerance{1e-2});
  EXPECT_EQ(t->ranks(), (Extents{3, 4, 2}));
  EXPECT_DOUBLE_EQ(t->compression_ratio(), 432.0 / (24 + 36 + 18));
  EXPECT_CONTAINS(message_of([&] { t->factor(3); }), "mode 3");
  EXPECT_CONTAINS(message_of([&] { t->core().view<2>(); }), "order 3");
  const auto core = t->core();
  const std::vector factors{t->factor(0), t->factor(1), t->factor(2)};
  t.reset();
  Array product = array_of(core);
  for (int k = 0; k < 3; ++k) product = ttm(product, k, array_of(factors[k]));
  EXPECT_LT(distance(x, product), 1e-5);
}

template <class Format>
void check_operations(const Array& x, const Format& t) {
  const Kokkos::View<double***, Exec> part("test", 2, 3, 4);
  reconstruct(Exec(), t, part, {5, 1, 2});
  EXPECT_LT(distance(block(x, {5, 1, 2}, {2, 3, 4}), array_of(part)), 1e-10);
  EXPECT_CONTAINS(message_of([&] { reconstruct(Exec(), t, part); }), "10x11x12 and 2x3x4");
  EXPECT_NEAR(entry(Exec(), t, {9, 0, 3}), x.at({9, 0, 3}), 1e-12);
  EXPECT_CONTAINS(message_of([&] { entry(Exec(), t, {10, 0, 0}); }), "(10, 0, 0)");
  EXPECT_NEAR(pintuck::norm(Exec(), t), norm(x), 1e-12);
  EXPECT_NEAR(inner(Exec(), t, t), dot(x, x), 1e-11);
  const Kokkos::View<double**, Exec> weights("test", 1, 11);
  Kokkos::deep_copy(weights, 1.0 / 11);
  const Array mean = ttm(x, 1, array_of(weights));
  EXPECT_NEAR(entry(Exec(), pintuck::ttm(Exec(), t, 1, weights), {4, 0, 7}), mean.at({4, 0, 7}),
              1e-12);
  EXPECT_LT(truncate(Exec(), t, Tolerance{0.7}).stored_numbers(), t.stored_numbers());
}

TEST(Views, BothFormatsTakeEveryOperation) {
  const Array x = Dice(3).low_rank({10, 11, 12}, {3, 3, 3});
  const auto view = view_of<Kokkos::LayoutLeft>(x);
  const auto flat = tucker(Exec(), view, Ranks{3});
  const auto tree = htucker(Exec(), view, Tolerance{1e-6}, Tree::parse("((0,2),1)"));
  check_operations(x, flat);
  check_operations(x, refine(Exec(), view, flat));
  check_operations(x, tree);
  check_operations(x, orthogonalize(Exec(), sum(Exec(), sum(Exec(), tree, tree), tree, -1)));
  check_operations(x, to_htucker(Exec(), flat, Ranks{3}));
  EXPECT_EQ(tree.node(1).extents(), (Extents{3, 3, 3}));
  EXPECT_CONTAINS(message_of([&] { sum(Exec(), tree, to_htucker(Exec(), flat, Ranks{3})); }),
                  "trees");
}

TEST(Views, OrdersBeyondEightGoThroughAPointer) {
  const Kokkos::View<double*, Exec> data("test", 1 << 12);
  Kokkos::deep_copy(data, 2);
  const auto t = tucker(Exec(), TensorRef<double, Exec::memory_space>(data.data(), Extents(12, 2)),
                        Tolerance{1e-6});
  EXPECT_EQ(t.ranks(), Extents(12, 1));
  EXPECT_NEAR(entry(Exec(), t, Extents(12, 1)), 2, 1e-12);
  EXPECT_CONTAINS(message_of([&] { TensorRef<double>(nullptr, {2}); }), "null");
  EXPECT_CONTAINS(
      message_of([&] { tucker(Exec(), Kokkos::View<double**, Exec>("test", 0, 3), Ranks{1}); }),
      "0,3");
}

#ifdef KOKKOS_ENABLE_SERIAL
TEST(Views, OneThreadGivesTheSameFactorsAsAll) {
  const Array x = Dice(4).low_rank({70, 60, 50}, {6, 6, 6}, 0.01);
  const auto view = view_of<Kokkos::LayoutLeft>(x);
  const auto on_host = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), view);
  const auto parallel = tucker(Exec(), view, Ranks{4});
  const auto serial = tucker(Kokkos::Serial(), on_host, Ranks{4});
  for (int k = 0; k < 3; ++k) {
    const auto factor = serial.factor(k);
    EXPECT_LT(
        distance(array_of(parallel.factor(k)),
                 Array({x.shape[k], 4}, [&](const Extents& i) { return factor(i[0], i[1]); })),
        1e-11);
  }
}
#endif

// Algorithms hold DevicePointers, so reading device data on the host does not compile.
template <class Pointer, class = void>
constexpr bool can_be_read = false;
template <class Pointer>
constexpr bool can_be_read<Pointer, std::void_t<decltype(*std::declval<Pointer>())>> = true;
static_assert(can_be_read<double*> && !can_be_read<decltype(Tensor<double>::data)>);

}  // namespace
}  // namespace pintuck::test
