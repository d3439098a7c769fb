#pragma once

// Plain loops, with sums in long double, that share no code with the library's kernels.

#include <cstdint>
#include <functional>
#include <random>

#include "pintuck/core/shape.hpp"

namespace pintuck::test {

/// A dense tensor on the host, first index fastest.
struct Array {
  Extents shape;
  std::vector<double> values;

  Array() = default;
  explicit Array(const Extents& extents);
  Array(const Extents& extents, const std::function<double(const Extents&)>& entry);
  double at(const Extents& index) const;
  double& at(const Extents& index);
};

/// Seeded choices for property tests.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : engine_(seed) {}
  Index between(Index low, Index high);
  double normal() { return normal_(engine_); }
  Modes permutation(int order);
  /// Of at most `entries` entries.
  Extents shape(int order, Index longest, Index entries);
  Array gaussian(const Extents& shape);
  Array orthonormal(Index rows, Index columns);
  /// A Gaussian core times orthonormal factors, plus noise of this relative size.
  Array low_rank(const Extents& shape, const Extents& ranks, double noise = 0);

 private:
  std::mt19937_64 engine_;
  std::normal_distribution<double> normal_;
};

void for_each_index(const Extents& shape, const std::function<void(const Extents&)>& visit);
double norm(const Array& x);
double dot(const Array& a, const Array& b);
/// Of b, relative to a; absolute if a is zero.
double distance(const Array& a, const Array& b);
Array combined(double alpha, const Array& a, double beta, const Array& b);
Array ttm(const Array& x, int mode, const Array& matrix);
Array transposed(const Array& matrix);
Array block(const Array& x, const Extents& offsets, const Extents& extents);
/// Of the columns of x, counted along its last mode.
double distance_from_orthonormal(const Array& x);
/// Largest first, by one-sided Jacobi rotations.
std::vector<double> singular_values(const Array& x, const Modes& row_modes);
/// The squared singular values beyond `rank`.
double tail(const std::vector<double>& values, Index rank);

/// cos((i + j + k + l) / 30) on 40^4, with one block of 2^4 large entries: rank 4 in every mode.
Array spot();
/// (i1^2 + ... + id^2)^(-1/2) on 15^d.
Array inverse_distance(int order);

}  // namespace pintuck::test
