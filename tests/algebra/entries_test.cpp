#include "support/views.hpp"

namespace pintuck::test {

/// The user's own kernel.
template <class T, class Evaluator>
void evaluate(const Evaluator& at, const Kokkos::View<Index**, Kokkos::LayoutRight>& points,
              const Kokkos::View<T*>& out) {
  Kokkos::parallel_for(
      "test", out.size(), KOKKOS_LAMBDA(int i) {
        out(i) = points.extent(1) == 3 ? at(points(i, 0), points(i, 1), points(i, 2))
                                       : at(&points(i, 0));
      });
  Kokkos::fence();
}

namespace {

template <class T>
class Entries : public testing::Test {
 protected:
  template <class Format>
  static void expect_those_of_plain_loops(Dice& dice, const Format& t) {
    const Array y = Bench<T>().expanded(detail::data_of(t));
    const Index n = dice.between(1, full_or_small(300, 40));
    const Kokkos::View<Index**, Kokkos::LayoutRight> points("points", n, y.shape.size());
    const auto on_host = Kokkos::create_mirror_view(points);
    const Array expected({n}, [&](const Extents& i) {
      Extents at;
      for (const Index length : y.shape) at.push_back(dice.between(0, length - 1));
      std::copy(at.begin(), at.end(), &on_host(i[0], 0));
      return y.at(at);
    });
    Kokkos::deep_copy(points, on_host);
    const auto off = [&](const Kokkos::View<T*>& found) {
      return norm(combined(1, expected, -1, array_of(found))) / norm(y);
    };
    const Kokkos::View<T*> listed("listed", n);
    entries(Exec(), t, points, listed);
    EXPECT_LT(off(listed), 200 * Bench<T>::epsilon);
    const Kokkos::View<T*> evaluated("evaluated", n);
    evaluate(t.evaluator(), points, evaluated);
    EXPECT_LT(off(evaluated), 200 * Bench<T>::epsilon);

    on_host(n - 1, 0) = y.shape[0];
    Kokkos::deep_copy(points, on_host);
    EXPECT_CONTAINS(message_of([&] { entries(Exec(), t, points, listed); }), "outside mode 0");

    const Extents rows{y.shape[0] - 1, 0, 0};
    const Array taken = reconstructed(take(Exec(), t, 0, rows));
    const Array same(taken.shape, [&](Extents at) { return at[0] = rows[at[0]], y.at(at); });
    EXPECT_LT(norm(combined(1, same, -1, taken)), 200 * Bench<T>::epsilon * norm(y));
  }
};
TYPED_TEST_SUITE(Entries, Scalars);

TYPED_TEST(Entries, ComeFromAListOrFromAKernel) {
  for (int trial = 0; trial < trials(40); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const int order = (trial + 2) % 5 + 1;
    const Extents shape = dice.shape(order, order < 3 ? 40 : 12, full_or_small(4000, 300));
    const auto x = on_device<TypeParam>(dice.gaussian(shape), dice.permutation(order));
    Extents ranks;
    for (const Index n : shape) ranks.push_back(dice.between(1, n));
    this->expect_those_of_plain_loops(dice, tucker(Exec(), x, Ranks(ranks)));
    if (order > 1)
      this->expect_those_of_plain_loops(
          dice, htucker(Exec(), x, Ranks(5), trial % 2 == 0 ? Tree::linear(order) : Tree()));
  }
}

TEST(Evaluators, SayHowMuchRoomATreeNeeds) {
  const auto t = htucker(Exec(), on_device(Dice(1).gaussian({4, 4, 4, 4})), Ranks(5));
  EXPECT_CONTAINS(message_of([&] { t.evaluator<10>(); }), "evaluator<11>");
}

}  // namespace
}  // namespace pintuck::test
