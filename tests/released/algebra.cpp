// A program written against the third release, which uses what that added to the algebra. Later
// releases must build and run it as it is: add to it, but change nothing.

#include <cmath>
#include <cstdio>
#include <pintuck/pintuck.hpp>

namespace released_algebra {

using Exec = Kokkos::DefaultExecutionSpace;
using Field = Kokkos::View<double***, Kokkos::LayoutLeft>;
using pintuck::Extents;
using pintuck::Ranks;
using pintuck::Tolerance;

int passed = 0;
int failed = 0;

void expect(bool holds, int line) {
  ++(holds ? passed : failed);
  if (!holds) std::printf("the check in line %d failed\n", line);
}
#define EXPECT(...) expect(__VA_ARGS__, __LINE__)

/// Of rank 2 in every mode.
double wave(int i, int j, int k) { return std::cos(0.1 * (3 * i + 2 * j + k)); }

Field field(bool with_a_hole = false) {
  Field x("field", 12, 10, 8);
  const auto host = Kokkos::create_mirror_view(x);
  for (int n = 0; n < 960; ++n) host.data()[n] = wave(n % 12, n / 12 % 10, n / 120);
  if (with_a_hole) host(5, 4, 3) = NAN;
  Kokkos::deep_copy(x, host);
  return x;
}

template <class Format>
bool is_at(const Format& t, const Extents& index, double value, double within = 1e-9) {
  return std::abs(pintuck::entry(Exec(), t, index) - value) < within;
}

template <class Format>
void arithmetic(const Format& t) {
  const Exec exec;
  const double here = wave(5, 4, 3);
  EXPECT(is_at(pintuck::sum(exec, t, t), {5, 4, 3}, 2 * here));
  const Format rounded = pintuck::sum(exec, t, t, 0.5, Tolerance{1e-6});
  EXPECT(rounded.ranks() == t.ranks() && is_at(rounded, {5, 4, 3}, 1.5 * here));
  EXPECT(rounded.report().error_from_original < 1e-4);
  EXPECT(rounded.report().distance_from_original < 1e-2);
  EXPECT(is_at(pintuck::scale(exec, t, -3), {5, 4, 3}, -3 * here));
  EXPECT(pintuck::scale(exec, t, 2, Ranks{1}).ranks()[0] == 1);
  EXPECT(is_at(pintuck::multiply(exec, t, t), {5, 4, 3}, here * here));
  EXPECT(is_at(pintuck::multiply(exec, t, t, Tolerance{1e-6}), {5, 4, 3}, here * here, 1e-5));
}

template <class Format>
void along_modes(const Format& t) {
  const Exec exec;
  const Format part = pintuck::slice(exec, t, {{1, 3, 2}, pintuck::Stride{4, 1}, {7, 8, -1}});
  EXPECT(part.shape() == Extents{3, 1, 8} && is_at(part, {2, 0, 4}, wave(5, 4, 3)));
  EXPECT(is_at(pintuck::squeeze(exec, part, {1}), {2, 4}, wave(5, 4, 3)));
  double sum = 0;
  double squares = 0;
  for (int k = 0; k < 8; ++k) {
    sum += wave(5, 4, k);
    squares += wave(5, 4, k) * wave(5, 4, k);
  }
  EXPECT(is_at(pintuck::sum_along(exec, t, {2}), {5, 4, 0}, sum));
  EXPECT(is_at(pintuck::mean(exec, t, {2}), {5, 4, 0}, sum / 8));
  EXPECT(is_at(pintuck::variance(exec, t, {2}), {5, 4, 0}, squares / 8 - sum * sum / 64));
  const pintuck::Weights ends{{2, 0, 0, 0, 0, 0, 0, 2}};
  const double first = wave(5, 4, 0);
  const double last = wave(5, 4, 7);
  EXPECT(is_at(pintuck::sum_along(exec, t, {2}, ends), {5, 4, 0}, 2 * (first + last)));
  EXPECT(is_at(pintuck::mean(exec, t, {2}, ends), {5, 4, 0}, (first + last) / 2));
  EXPECT(is_at(pintuck::variance(exec, t, {2}, ends), {5, 4, 0}, std::pow(first - last, 2) / 4));
}

void formats() {
  const Exec exec;
  const auto t = pintuck::tucker(exec, field(), Ranks{2});
  const auto h = pintuck::htucker(exec, field(), Ranks{2});
  arithmetic(t);
  arithmetic(h);
  along_modes(t);
  along_modes(h);
  EXPECT(is_at(pintuck::to_tucker(exec, h), {5, 4, 3}, wave(5, 4, 3)));
  const pintuck::Tucker own(exec, t.core(), {t.factor(0), t.factor(1), t.factor(2)}, t.report());
  EXPECT(is_at(own, {5, 4, 3}, wave(5, 4, 3)) && own.relative_error() < 1e-5);
  std::vector<decltype(h.node(0))> nodes;
  nodes.reserve(h.tree().size());
  for (int i = 0; i < h.tree().size(); ++i) nodes.push_back(h.node(i));
  EXPECT(is_at(pintuck::HTucker(exec, h.tree(), nodes), {5, 4, 3}, wave(5, 4, 3)));
  const Tolerance close{1e-4};
  EXPECT(is_at(pintuck::tucker_of_valid(exec, field(true), close), {1, 2, 3}, wave(1, 2, 3), 1e-2));
  EXPECT(pintuck::htucker_of_valid(exec, field(true), close).report().error_over_valid_entries);
}

}  // namespace released_algebra

int main(int argc, char** argv) {
  using released_algebra::failed;
  using released_algebra::passed;
  {
    const Kokkos::ScopeGuard kokkos(argc, argv);
    released_algebra::formats();
  }
  std::printf("%d of %d checks hold\n", passed, passed + failed);
  return failed == 0 ? 0 : 1;
}
