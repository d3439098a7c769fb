// The reported error against a residual in long double, on the data that breaks sums.

#include <cmath>
#include <map>

#include <numeric>
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/source/mapped_source.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/arithmetic.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

template <class T>
class TrueError : public testing::Test {};
TYPED_TEST_SUITE(TrueError, Scalars, );

const std::vector<Method> tucker_methods{Method::automatic, Method::sub_r_hosvd, Method::r_hosvd,
                                         Method::rhkron,    Method::hosvd,       Method::st_hosvd};
const std::vector<Method> htucker_methods{Method::automatic, Method::sub_r_rtl, Method::rtl,
                                          Method::ltr};

bool takes_a_tolerance(Method method) {
  return method == Method::automatic || method == Method::hosvd || method == Method::st_hosvd ||
         method == Method::rtl || method == Method::ltr;
}

/// All 101, but for every 997th entry.
Array spiky(const Extents& shape, double factor) {
  Array x(shape);
  for (std::size_t i = 0; i < x.values.size(); ++i) x.values[i] = i % 997 == 0 ? 101 * factor : 101;
  return x;
}

template <class T>
std::map<std::string, Array> awkward_tensors(const Extents& shape, Dice& dice) {
  const Array ones(shape, [](const Extents& /*index*/) { return 1; });
  const Array plain = dice.low_rank(shape, Extents(shape.size(), 2), 0.05);
  const Array unit = combined(norm(ones) / norm(plain), plain, 0, plain);
  const bool single = sizeof(T) == sizeof(float);
  return {{"constant", combined(101, ones, 0, ones)},
          {"offset", combined(1e3, ones, 1, unit)},
          {"spiky", spiky(shape, 1.9)},
          {"tiny", combined(single ? 1e-25 : 1e-170, unit, 0, unit)},
          {"huge", combined(single ? 1e19 : 1e170, unit, 0, unit)}};
}

/// Calls run(source) on the tensor where it lies, or in panels as a file would give it.
template <class T, class Run>
auto from_source(const Bench<T>& bench, const Array& x, const Modes& layout, bool in_panels,
                 const Run& run) {
  detail::MemorySource<T> memory(bench.device(), bench.put(x, layout));
  detail::MappedSource<T> panels(
      memory, [&](const detail::Box& /*box*/, const Tensor<T>& from, const Tensor<T>& to) {
        bench.device().copy(from, to);
      });
  return in_panels ? run(panels) : run(memory);
}

/// Calls visit(method, in_panels, decompose) for each method, format and source.
template <class T, class Visit>
void for_each_way(const Visit& visit) {
  for (const bool in_panels : {false, true}) {
    for (const Method method : tucker_methods) {
      SCOPED_TRACE(detail::text("tucker ", to_string(method), in_panels ? " in panels" : ""));
      visit(method, in_panels,
            [](detail::Source<T>& x, const Target& target, const Options& options) {
              return detail::decompose_tucker(x, target, options);
            });
    }
    for (const Method method : htucker_methods) {
      SCOPED_TRACE(detail::text("htucker ", to_string(method), in_panels ? " in panels" : ""));
      visit(method, in_panels,
            [](detail::Source<T>& x, const Target& target, const Options& options) {
              return detail::decompose_htucker(x, target, {}, options);
            });
    }
  }
}

detail::Tuning small_panels() {
  detail::Tuning tuning;
  tuning.slab_bytes = Index{64} << 10;
  return tuning;
}

TYPED_TEST(TrueError, IsReportedByEveryMethodOnAwkwardData) {
  const Bench<TypeParam> bench(small_panels());
  Dice dice(11);
  for (const Extents& shape : full_or_small<std::vector<Extents>>(
           {{2, 100000}, {29000, 3}, {5, 3000, 4}, {4, 5, 3, 4, 6, 3, 2}}, {{3, 1100, 2}})) {
    for (const auto& awkward : awkward_tensors<TypeParam>(shape, dice)) {
      const Array& x = awkward.second;
      for_each_way<TypeParam>([&](Method method, bool in_panels, const auto& decompose) {
        Tolerance tolerance(std::pow(10.0, -0.5 * static_cast<double>(dice.between(2, 8))));
        tolerance.best_effort = true;
        const Target target = takes_a_tolerance(method) && dice.between(0, 1) == 1
                                  ? Target(tolerance)
                                  : Target(Ranks{dice.between(1, 2)});
        Options options = with_method(method, dice.between(0, 99));
        options.measure_error = dice.between(0, 3) == 0;
        SCOPED_TRACE(detail::text(awkward.first, " ", detail::shape_text(shape), " ",
                                  detail::describe(target, options)));
        const auto t =
            from_source(bench, x, dice.permutation(detail::count(shape)), in_panels,
                        [&](auto& source) { return decompose(source, target, options); });
        const double error = bench.checked_error(x, t);
        EXPECT_TRUE(t.report.tolerance_met);
        EXPECT_LE(error, target.tolerance.value_or(1.001));
      });
    }
  }
}

TYPED_TEST(TrueError, IsNeverGivenForDataThatIsNotFinite) {
  const Bench<TypeParam> bench(small_panels());
  Dice dice(12);
  for (const Extents& shape :
       full_or_small<std::vector<Extents>>({{3, 20000}, Extents(8, 4)}, {{3, 2000}})) {
    const Array finite = dice.low_rank(shape, Extents(shape.size(), 2), 0.01);
    for_each_way<TypeParam>([&](Method method, bool in_panels, const auto& decompose) {
      Extents index;
      for (const Index extent : shape) index.push_back(dice.between(0, extent - 1));
      Array x = finite;
      x.at(index) = dice.between(0, 1) == 0 ? std::nan("") : -HUGE_VAL;
      const auto run = [&](auto& source) {
        return decompose(source, Ranks{16}, with_method(method));
      };
      EXPECT_CONTAINS(
          message_of<NonFiniteValue>([&] { from_source(bench, x, {}, in_panels, run); }),
          detail::index_text(index));
    });
  }
}

// At this size and rank the default takes the leaves whole and builds the tree on the tensor
// itself.
TEST(TrueErrorOfManyShortModes, HoldsAtExtremeSizesAndSeesANaN) {
  const Bench<float> bench;
  const Extents shape(full_or_small(11, 6), 4);
  const Array draws = Dice(13).gaussian(shape);
  for (const double size : {1e19, 1e-25}) {
    const Array x = combined(size, draws, 0, draws);
    EXPECT_GT(bench.checked_error(x, bench.htucker(x, Ranks{16})), full_or_small(0.99, 0.5));
  }
  Array x = draws;
  x.at(Extents(shape.size(), 2)) = std::nan("");
  EXPECT_THROW(Bench<double>().htucker(x, Ranks{16}), NonFiniteValue);
}

TEST(TrueErrorOfManyShortModes, NeedsLittleMemory) {
  const Bench<double> bench;
  for (const Extents& shape :
       full_or_small<std::vector<Extents>>({Extents(11, 4), Extents(22, 2)}, {Extents(10, 4)})) {
    const Array x(shape, [](const Extents& i) {
      return 1 / static_cast<double>(1 + std::accumulate(i.begin(), i.end(), Index{0}));
    });
    // A slab follows the backend and its threads, and may be as large as this tensor.
    detail::Tuning tuning;
    tuning.slab_bytes = detail::product(shape) / 4;
    const Bench<double> fresh(tuning);
    detail::MemorySource<double> source(fresh.device(), bench.put(x));
    EXPECT_LT(detail::decompose_htucker(source, Ranks{8}, {}, {}).report.relative_error, 1e-4);
    EXPECT_LT(fresh.device().peak_bytes(), source.size() * 8 / full_or_small(4, 2));
  }
}

TEST(TrueErrorOfConstantData, StaysBelowItsBound) {
  const Bench<float> single;
  Tolerance capped(0.018, {1});
  capped.best_effort = true;
  const Array x = spiky({3, 20000}, 1.9);
  const auto t = single.tucker(x, capped);
  EXPECT_NEAR(single.checked_error(x, t), 0.0235, 5e-4);
  EXPECT_FALSE(t.report.tolerance_met);

  const Bench<double> bench;
  for (const double factor : {1.00003, 1.00001, 1.9}) {
    const Array y = spiky({2, 29000}, factor);
    bench.checked_error(y, detail::truncated(bench.device(), bench.tucker(y, Ranks{2}), Ranks{1}));
  }
}

}  // namespace
}  // namespace pintuck::test
