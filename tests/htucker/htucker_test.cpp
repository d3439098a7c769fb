#include <cmath>

#include "pintuck/htucker/arithmetic.hpp"
#include "pintuck/htucker/truncate.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

const std::vector<Method> tree_methods{Method::automatic, Method::sub_r_rtl, Method::rtl,
                                       Method::ltr};

template <class T>
class HTucker : public testing::Test {};
TYPED_TEST_SUITE(HTucker, Scalars, );

std::string random_subtree(Dice& dice, const Modes& modes) {
  if (modes.size() == 1) return std::to_string(modes[0]);
  const auto cut = modes.begin() + dice.between(1, detail::count(modes) - 1);
  const std::string left = random_subtree(dice, {modes.begin(), cut});
  return "(" + left + "," + random_subtree(dice, {cut, modes.end()}) + ")";
}

Tree random_tree(Dice& dice, int order) {
  return Tree::parse(random_subtree(dice, dice.permutation(order)));
}

/// With Gaussian nodes, which are not orthonormal.
template <class T>
detail::HTuckerData<T> random_htucker(const Bench<T>& bench, Dice& dice, const Extents& shape,
                                      const Tree& tree, Index rank) {
  detail::HTuckerData<T> t(shape, tree);
  for (int node = 0; node < tree.size(); ++node) {
    const Tree::Node& here = tree.node(node);
    t.nodes[node] =
        bench.put(dice.gaussian(here.is_leaf() ? Extents{shape[here.modes[0]], rank}
                                               : Extents{rank, rank, node == 0 ? 1 : rank}));
  }
  return t;
}

TEST(Trees, AreBuiltAndParsed) {
  EXPECT_EQ(Tree::balanced(5).to_string(), "((0,1),(2,(3,4)))");
  EXPECT_EQ(Tree::linear(4).to_string(), "(0,(1,(2,3)))");
  const Tree tree = Tree::parse(" ( (0, 2),(1,(3,4)) )");
  EXPECT_EQ(tree.node(1).modes, (Modes{0, 2}));
  EXPECT_EQ(tree.leaf(1), 5);
  for (int order = 2; order <= max_order; ++order) {
    EXPECT_EQ(Tree::balanced(order).size(), 2 * order - 1);
    EXPECT_EQ(Tree::linear(order).node(0).modes, detail::all_modes(order));
  }
}

TEST(Trees, ErrorsNameTheNode) {
  const auto refusal = [](const std::string& text) {
    return message_of([&] { Tree::parse(text); });
  };
  EXPECT_CONTAINS(refusal("((0,1,2),3)"), "node (0,1,2) needs exactly 2");
  EXPECT_CONTAINS(refusal("((0),1)"), "node (0) needs exactly 2");
  EXPECT_CONTAINS(refusal("(0,(1,1))"), "node (1,1) holds mode 1 twice");
  EXPECT_CONTAINS(refusal("(0,(1,7))"), "node (1,7) names mode 7, but mode 2 is missing");
  EXPECT_CONTAINS(refusal("(0,1"), "character 5");
  EXPECT_CONTAINS(refusal("(0,1)x"), "character 6");
  EXPECT_CONTAINS(refusal("(0,99999999999999999999)"), "not a mode");
  EXPECT_CONTAINS(refusal(std::string(100000, '(')), "at most 32");
  EXPECT_CONTAINS(refusal("0"), "2 to 32");
  EXPECT_CONTAINS(message_of([] {
                    Bench<double>().htucker(Array({2, 2}), Ranks{1}, {}, Tree::linear(3));
                  }),
                  "has 3 modes, but the tensor has 2");
}

TYPED_TEST(HTucker, EveryMethodRecoversAnExactRankOnAnyTree) {
  for (int trial = 0; trial < trials(64); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial / 4));
    const int order = static_cast<int>(dice.between(2, 7));
    const Extents shape = dice.shape(order, 300 / order / order + 3, 60000);
    const Tree tree = random_tree(dice, order);
    SCOPED_TRACE(detail::text(trial, " ", detail::shape_text(shape), " ", tree.to_string()));
    const Array x = bench.expanded(random_htucker(bench, dice, shape, tree, 3));
    const auto t =
        bench.htucker(x, Ranks{3 + trial % 3}, with_method(tree_methods[trial % 4], trial), tree,
                      dice.permutation(order));
    EXPECT_LE(bench.checked_error(x, t), 2000 * bench.epsilon);
  }
}

TEST(HTuckerPaper, OrderEightAtRankSixIsRecovered) {
  const Bench<double> bench;
  for (const Tree& tree : {Tree::balanced(8), Tree::parse("(((5,0),(7,2)),((3,6),(1,4)))")}) {
    Dice dice(6);
    const auto shape = full_or_small<Extents>({7, 6, 7, 6, 6, 6, 6, 6}, {4, 3, 4, 3, 3, 3, 3, 3});
    const Array x = bench.expanded(random_htucker(bench, dice, shape, tree, shape[1]));
    for (const Method method : {Method::automatic, Method::sub_r_rtl}) {
      EXPECT_LT(bench.checked_error(x, bench.htucker(x, Ranks{6}, with_method(method), tree)),
                1e-11);
    }
  }
}

TEST(HTuckerPaper, OrderTwentyWorks) {
  const Bench<double> bench;
  Array x(Extents(full_or_small(20, 16), 2));
  for (std::size_t i = 0; i < x.values.size(); ++i)
    x.values[i] = std::sin(1e-4 * static_cast<double>(i));
  for (const Method method : {Method::automatic, Method::sub_r_rtl}) {
    EXPECT_LT(bench.checked_error(x, bench.htucker(x, Ranks{2}, with_method(method))), 1e-10);
  }
  const auto t = bench.htucker(x, Tolerance{1e-5});
  EXPECT_LT(bench.checked_error(x, t), 1e-5);
  EXPECT_LT(t.stored_numbers(), 250);
}

TEST(HTuckerPaper, RtlGivesTheReferenceErrorsAndTheDefaultIsClose) {
  const Bench<double> bench;
  for (const auto& [order, expected] : {std::pair(4, 1.0806e-5), std::pair(5, 8.9862e-6)}) {
    if (small_tests() && order > 4) break;
    const Array x = inverse_distance(order);
    EXPECT_NEAR(bench.checked_error(x, bench.htucker(x, Ranks{7}, with_method(Method::rtl))),
                expected, 1e-4 * expected);
    std::vector<double> errors(9);
    for (int seed = 0; seed < 9; ++seed) {
      errors[seed] =
          bench.checked_error(x, bench.htucker(x, Ranks{7}, with_method(Method::automatic, seed)));
    }
    std::sort(errors.begin(), errors.end());
    EXPECT_LE(errors[4], 1.5 * expected);
  }
}

// No tensor of these ranks beats the worst node's tail, so that tail stands for the best error.
TEST(HTuckerPaper, RtlAndLtrAreQuasiOptimal) {
  const Bench<double> bench;
  const Array x = Dice(2).low_rank({5, 6, 4, 5, 4}, {3, 3, 3, 3, 3}, 0.1);
  const Tree tree = Tree::parse("((0,2),(1,(3,4)))");
  double worst = 0;
  for (int node = 1; node < tree.size(); ++node) {
    worst =
        std::max(worst, std::sqrt(tail(singular_values(x, tree.node(node).modes), 3)) / norm(x));
  }
  for (const Method method : {Method::rtl, Method::ltr}) {
    const double error =
        bench.checked_error(x, bench.htucker(x, Ranks{3}, with_method(method), tree));
    EXPECT_GE(error, worst);
    EXPECT_LE(error, std::sqrt(2 * 5 - 3) * worst);
  }
}

TEST(HTuckerPaper, BothSamplingRulesAndCountsByNodeWork) {
  const Bench<double> bench;
  const Array x = inverse_distance(4);
  Options options = with_method(Method::sub_r_rtl);
  const Extents ranks{6, 4, 5, 6, 7, 3};
  options.samples = 5;
  auto t = bench.htucker(x, Ranks(ranks), options);
  EXPECT_EQ(t.ranks(), ranks);
  EXPECT_EQ(t.report.passes, 1);
  EXPECT_LT(bench.checked_error(x, t), 0.1);
  // This rule asks for every column at the root's children, which are then read in place.
  options.sample_rule = SampleRule::order_power;
  t = bench.htucker(x, Ranks{7}, options);
  EXPECT_GT(t.report.passes, 1);
  EXPECT_LT(bench.checked_error(x, t), 1e-3);
  options.sample_counts = {100, 100, 100, 1, 100, 100};
  EXPECT_GT(bench.checked_error(x, bench.htucker(x, Ranks{7}, options)), 1e-3);
}

TYPED_TEST(HTucker, ZeroAndExtremeTensorsWork) {
  const Bench<TypeParam> bench;
  const double huge = sizeof(TypeParam) == 8 ? 1e170 : 1e30;
  const Array plain = Dice(2).low_rank({14, 13, 15, 16}, {2, 2, 2, 2}, 0.05);
  for (const Method method : tree_methods) {
    for (const double scale : {0.0, huge, 1 / huge}) {
      const Array x = combined(scale, plain, 0, plain);
      EXPECT_LE(bench.checked_error(x, bench.htucker(x, Ranks{4}, with_method(method))),
                scale > 0 ? 0.2 : 0);
    }
  }
}

TYPED_TEST(HTucker, OperationsMatchTheExpandedTensor) {
  for (int trial = 0; trial < trials(18); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    auto& device = bench.device();
    const int order = static_cast<int>(dice.between(2, 6));
    const Extents shape = dice.shape(order, 9, 9000);
    const Tree tree = random_tree(dice, order);
    const auto raw = random_htucker(bench, dice, shape, tree, 3);
    const Array full = bench.expanded(raw);
    const auto a = detail::orthogonalized(device, raw);
    const auto b = detail::orthogonalized(device, random_htucker(bench, dice, shape, tree, 2));
    const Array other = bench.expanded(b);
    const double close = 300 * bench.epsilon;
    EXPECT_LE(distance(full, bench.expanded(a)), close);
    EXPECT_NEAR(detail::norm(device, a), norm(full), close * norm(full));
    EXPECT_NEAR(detail::inner(device, a, b), dot(full, other), close * norm(full) * norm(other));
    EXPECT_LE(distance(combined(1, full, -2, other),
                       bench.expanded(detail::sum(device, a, b, TypeParam{-2}))),
              close);

    const auto doubled =
        detail::truncated(device, detail::sum(device, a, a, TypeParam{1}), Tolerance{1e-3});
    EXPECT_LE(distance(combined(2, full, 0, full), bench.expanded(doubled)), 1e-3);
    EXPECT_LE(doubled.stored_numbers(), a.stored_numbers());

    const Array matrix = dice.gaussian({dice.between(1, 5), shape[trial % order]});
    EXPECT_LE(
        distance(ttm(full, trial % order, matrix),
                 bench.expanded(detail::times_matrix(device, a, trial % order, bench.put(matrix)))),
        close);
    Extents offsets = shape;
    Extents extents = shape;
    for (int k = 0; k < order; ++k) extents[k] -= offsets[k] = dice.between(0, shape[k] / 2);
    const auto out = bench.put(Array(extents), dice.permutation(order), 1);
    a.expand(device, offsets, out);
    EXPECT_LE(distance(block(full, offsets, extents), bench.get(out)), close);
  }
}

}  // namespace
}  // namespace pintuck::test
