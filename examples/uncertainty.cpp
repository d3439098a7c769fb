// The mean and the variance of a small parametric problem, from a cross approximation, beside Monte
// Carlo. A heated rod of twelve segments is held cold at both ends. Each segment's conductivity is
// uncertain, and the temperature in the middle is wanted.

#include <array>
#include <cstdio>
#include <random>

#include <pintuck/pintuck.hpp>

namespace {

using pintuck::Index;

constexpr int segments = 12;
using Parameters = std::array<double, segments>;

/// Solves -(k u')' = 1 by finite elements. Each parameter lies in [-1, 1].
double middle_temperature(const Parameters& y) {
  constexpr double h = 1.0 / segments;
  std::array<double, segments + 1> diagonal{};
  std::array<double, segments + 1> u{};
  const auto conductance = [&](int segment) { return std::exp(0.8 * y[segment]) / h; };
  for (int i = 1; i < segments; ++i) {
    const double taken = i > 1 ? conductance(i - 1) / diagonal[i - 1] : 0;
    diagonal[i] = conductance(i - 1) * (1 - taken) + conductance(i);
    u[i] = h + taken * u[i - 1];
  }
  for (int i = segments - 1; i > 0; --i) u[i] = (u[i] + conductance(i) * u[i + 1]) / diagonal[i];
  return u[segments / 2];
}

// Gauss' rule of five points.
constexpr std::array nodes{-0.906179845938664, -0.538469310105683, 0.0, 0.538469310105683,
                           0.906179845938664};
constexpr std::array node_weights{0.236926885056189, 0.478628670499366, 0.568888888888889,
                                  0.478628670499366, 0.236926885056189};

}  // namespace

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  const Kokkos::DefaultExecutionSpace exec;
  const auto solutions = pintuck::batched_tensor<double>(
      pintuck::Extents(segments, nodes.size()), [](auto indices, auto values) {
        for (std::size_t point = 0; point < values.size(); ++point) {
          Parameters y{};
          for (int k = 0; k < segments; ++k) y[k] = nodes[indices(point, k)];
          values(point) = middle_temperature(y);
        }
      });
  pintuck::Options options;
  options.method = pintuck::Method::cross;
  options.weights.assign(segments, {node_weights.begin(), node_weights.end()});
  const auto t = pintuck::htucker(exec, solutions, pintuck::Tolerance{1e-4}, {}, options);

  const pintuck::Modes all{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11};
  const pintuck::Extents origin(segments, 0);
  const double mean = pintuck::entry(exec, pintuck::mean(exec, t, all), origin);
  const double variance = pintuck::entry(exec, pintuck::variance(exec, t, all), origin);
  std::printf("cross:       mean %.7f, variance %.4e, from %lld solutions\n", mean, variance,
              static_cast<long long>(t.report().evaluations));

  constexpr int samples = 1'000'000;
  std::mt19937_64 random(1);
  std::uniform_real_distribution<double> uniform(-1, 1);
  double sum = 0;
  double squares = 0;
  for (int sample = 0; sample < samples; ++sample) {
    Parameters y{};
    for (double& parameter : y) parameter = uniform(random);
    const double u = middle_temperature(y);
    sum += u;
    squares += u * u;
  }
  const double sampled_mean = sum / samples;
  const double sampled_variance = squares / samples - sampled_mean * sampled_mean;
  const double standard_error = std::sqrt(sampled_variance / samples);
  std::printf(
      "Monte Carlo: mean %.7f, variance %.4e, from %d solutions; its mean is good to %.0e\n",
      sampled_mean, sampled_variance, samples, standard_error);
  const bool agree = std::abs(mean - sampled_mean) < 4 * standard_error &&
                     std::abs(variance / sampled_variance - 1) < 0.01;
  return agree ? 0 : 1;
}
