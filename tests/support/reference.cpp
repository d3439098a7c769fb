#include "support/reference.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace pintuck::test {
namespace {

Index size_of(const Extents& shape) {
  return std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
}

Index position(const Extents& shape, const Extents& index) {
  Index at = 0;
  for (auto k = shape.size(); k-- > 0;) at = at * shape[k] + index[k];
  return at;
}

double dot(const double* a, const double* b, Index n) {
  long double sum = 0;
  for (Index i = 0; i < n; ++i) sum += static_cast<long double>(a[i]) * b[i];
  return static_cast<double>(sum);
}

}  // namespace

Array::Array(const Extents& extents) : shape(extents), values(size_of(extents)) {}

Array::Array(const Extents& extents, const std::function<double(const Extents&)>& entry)
    : Array(extents) {
  auto next = values.begin();
  for_each_index(shape, [&](const Extents& index) { *next++ = entry(index); });
}

double Array::at(const Extents& index) const { return values[position(shape, index)]; }
double& Array::at(const Extents& index) { return values[position(shape, index)]; }

Index Dice::between(Index low, Index high) {
  return low + static_cast<Index>(engine_() % static_cast<std::uint64_t>(high - low + 1));
}

Modes Dice::permutation(int order) {
  Modes modes = detail::all_modes(order);
  std::shuffle(modes.begin(), modes.end(), engine_);
  return modes;
}

Extents Dice::shape(int order, Index longest, Index entries) {
  Extents extents(order, 1);
  for (const int k : permutation(order)) {
    extents[k] = between(1, std::min(longest, entries / size_of(extents)));
  }
  return extents;
}

Array Dice::gaussian(const Extents& shape) {
  Array x(shape);
  for (double& value : x.values) value = normal();
  return x;
}

Array Dice::orthonormal(Index rows, Index columns) {
  Array q = gaussian({rows, columns});
  for (Index j = 0; j < columns; ++j) {
    double* column = &q.values[j * rows];
    for (Index step = 0; step < 2 * j; ++step) {
      const double* earlier = &q.values[step % j * rows];
      const double overlap = dot(earlier, column, rows);
      for (Index i = 0; i < rows; ++i) column[i] -= overlap * earlier[i];
    }
    const double length = std::sqrt(dot(column, column, rows));
    for (Index i = 0; i < rows; ++i) column[i] /= length;
  }
  return q;
}

Array Dice::low_rank(const Extents& shape, const Extents& ranks, double noise) {
  Array x = gaussian(ranks);
  for (int k = 0; k < detail::count(shape); ++k) x = ttm(x, k, orthonormal(shape[k], ranks[k]));
  if (noise == 0) return x;
  const Array draws = gaussian(shape);
  return combined(1, x, noise * norm(x) / norm(draws), draws);
}

void for_each_index(const Extents& shape, const std::function<void(const Extents&)>& visit) {
  Extents index(shape.size(), 0);
  for (Index left = size_of(shape); left > 0; --left) {
    visit(index);
    for (std::size_t k = 0; k < shape.size() && ++index[k] == shape[k]; ++k) index[k] = 0;
  }
}

double norm(const Array& x) {
  double largest = 0;
  for (const double value : x.values)
    largest = std::isnan(value) ? value : std::max(largest, std::abs(value));
  if (!(largest > 0)) return largest;
  long double sum = 0;
  for (const long double value : x.values) sum += (value / largest) * (value / largest);
  return static_cast<double>(largest * std::sqrt(sum));
}

double dot(const Array& a, const Array& b) {
  return dot(a.values.data(), b.values.data(), size_of(a.shape));
}

double distance(const Array& a, const Array& b) {
  if (a.shape != b.shape) return HUGE_VAL;
  const double size = norm(a);
  return norm(combined(1, a, -1, b)) / (size > 0 ? size : 1);
}

Array combined(double alpha, const Array& a, double beta, const Array& b) {
  Array sum = a;
  for (std::size_t i = 0; i < a.values.size(); ++i)
    sum.values[i] = alpha * a.values[i] + beta * b.values[i];
  return sum;
}

Array ttm(const Array& x, int mode, const Array& matrix) {
  const Index in = x.shape[mode];
  const Index out = matrix.shape[0];
  const Index inner = size_of(Extents(x.shape.begin(), x.shape.begin() + mode));
  const Index outer = size_of(x.shape) / (inner * in);
  Extents shape = x.shape;
  shape[mode] = out;
  Array y(shape);
  for (Index o = 0; o < outer; ++o) {
    for (Index j = 0; j < out; ++j) {
      for (Index i = 0; i < inner; ++i) {
        long double sum = 0;
        for (Index k = 0; k < in; ++k)
          sum += static_cast<long double>(matrix.values[j + k * out]) *
                 x.values[i + inner * (k + in * o)];
        y.values[i + inner * (j + out * o)] = static_cast<double>(sum);
      }
    }
  }
  return y;
}

Array transposed(const Array& matrix) {
  return {{matrix.shape[1], matrix.shape[0]}, [&](const Extents& i) {
            return matrix.at({i[1], i[0]});
          }};
}

Array block(const Array& x, const Extents& offsets, const Extents& extents) {
  return {extents, [&](Extents index) {
            for (std::size_t k = 0; k < index.size(); ++k) index[k] += offsets[k];
            return x.at(index);
          }};
}

double distance_from_orthonormal(const Array& x) {
  const Index columns = x.shape.back();
  const Index rows = size_of(x.shape) / columns;
  return norm(Array({columns, columns}, [&](const Extents& i) {
    return dot(&x.values[i[0] * rows], &x.values[i[1] * rows], rows) - (i[0] == i[1] ? 1 : 0);
  }));
}

std::vector<double> singular_values(const Array& x, const Modes& row_modes) {
  Modes few = row_modes;
  Modes many = detail::complement(few, detail::count(x.shape));
  if (size_of(detail::select(x.shape, few)) > size_of(detail::select(x.shape, many)))
    std::swap(few, many);
  const Extents few_shape = detail::select(x.shape, few);
  const Extents many_shape = detail::select(x.shape, many);
  const Index n = size_of(many_shape);
  std::vector<std::vector<double>> vectors(size_of(few_shape), std::vector<double>(n));
  for_each_index(x.shape, [&](const Extents& index) {
    vectors[position(few_shape, detail::select(index, few))]
           [position(many_shape, detail::select(index, many))] = x.at(index);
  });
  const auto rotate = [n](double* a, double* b) {
    const double aa = dot(a, a, n);
    const double bb = dot(b, b, n);
    const double ab = dot(a, b, n);
    if (std::abs(ab) <= 1e-14 * std::sqrt(aa * bb)) return false;
    const double angle = 0.5 * std::atan(2 * ab / (aa - bb));
    const double c = std::cos(angle);
    const double s = std::sin(angle);
    for (Index i = 0; i < n; ++i) b[i] = c * b[i] - s * std::exchange(a[i], c * a[i] + s * b[i]);
    return true;
  };
  bool moved = true;
  for (int sweep = 0; sweep < 30 && std::exchange(moved, false); ++sweep) {
    for (std::size_t j = 0; j < vectors.size(); ++j) {
      for (std::size_t i = 0; i < j; ++i) moved |= rotate(vectors[i].data(), vectors[j].data());
    }
  }
  std::vector<double> values;
  values.reserve(vectors.size());
  for (const auto& v : vectors) values.push_back(std::sqrt(dot(v.data(), v.data(), n)));
  std::sort(values.rbegin(), values.rend());
  return values;
}

double tail(const std::vector<double>& values, Index rank) {
  double sum = 0;
  for (std::size_t i = rank; i < values.size(); ++i) sum += values[i] * values[i];
  return sum;
}

Array spot() {
  Dice dice(40);
  std::vector<double> wave(160);
  for (int i = 0; i < 160; ++i) wave[i] = std::cos(i / 30.0);
  Array x(Extents(4, 40), [&](const Extents& i) { return wave[i[0] + i[1] + i[2] + i[3]]; });
  for_each_index(Extents(4, 2), [&](const Extents& i) {
    x.at({i[0] + 7, i[1] + 21, i[2] + 30, i[3] + 12}) += 40 * dice.normal();
  });
  return x;
}

Array inverse_distance(int order) {
  return {Extents(order, 15), [](const Extents& index) {
            Index sum = 0;
            for (const Index i : index) sum += (i + 1) * (i + 1);
            return 1 / std::sqrt(static_cast<double>(sum));
          }};
}

}  // namespace pintuck::test
