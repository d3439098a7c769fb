#include "pintuck/cross/nested_bases.hpp"

#include <numeric>

#include "pintuck/cross/small_algebra.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail::cross {
namespace {

/// So many points keep the matrices on the way in the cache.
Index points_at_once(const NestedBases& t, bool with_the_leaves) {
  Index widest = 1;
  for (int node = 0; node < t.tree.size(); ++node) {
    if (with_the_leaves || !t.tree.node(node).is_leaf())
      widest = std::max(widest, t.bases[node].rows);
  }
  return std::clamp<Index>((Index{1} << 15) / widest, with_the_leaves ? 1 : 32, 256);
}

/// A node's basis, with a row for each point.
HostMatrix rows_at(const NestedBases& t, int node, const Points& points) {
  const Tree::Node& here = t.tree.node(node);
  if (!here.is_leaf())
    return lapack::product(
        products_of_columns(rows_at(t, here.left, points), rows_at(t, here.right, points)),
        t.bases[node]);
  Extents indices(points.size());
  for (Index p = 0; p < points.size(); ++p) indices[p] = points[p][here.modes[0]];
  return chosen_rows(t.bases[node], indices);
}

/// Draws each point's indices in a node's modes, by the squares of the node's basis times that
/// point's column of `mixtures`. Returns the basis at the points.
HostMatrix draw_below(const NestedBases& t, int node, const HostMatrix& mixtures, Draws& draws,
                      Points& points) {
  const Tree::Node& here = t.tree.node(node);
  const HostMatrix functions = lapack::product(t.bases[node], mixtures);
  std::vector<double> weights;
  if (here.is_leaf()) {
    weights.resize(functions.rows);
    for (Index p = 0; p < points.size(); ++p) {
      for (Index i = 0; i < functions.rows; ++i) weights[i] = functions(i, p) * functions(i, p);
      points[p][here.modes[0]] = draws.by(weights);
    }
    return rows_at(t, node, points);
  }
  // The right basis is orthonormal, so the left indices follow a mixture with a part for each of
  // its vectors. Given those, the right indices follow one function.
  const Index m = t.rank(here.left);
  const Index n = t.rank(here.right);
  HostMatrix for_the_left(m, points.size());
  for (Index p = 0; p < points.size(); ++p) {
    const double* matrix = &functions.values[p * functions.rows];
    weights.resize(n);
    for (Index j = 0; j < n; ++j)
      weights[j] = std::inner_product(matrix + j * m, matrix + (j + 1) * m, matrix + j * m, 0.0);
    std::copy_n(matrix + draws.by(weights) * m, m, &for_the_left(0, p));
  }
  const HostMatrix left = draw_below(t, here.left, for_the_left, draws, points);
  HostMatrix for_the_right(n, points.size());
  for (Index p = 0; p < points.size(); ++p) {
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < m; ++i) for_the_right(j, p) += left(p, i) * functions(i + j * m, p);
    }
  }
  const HostMatrix right = draw_below(t, here.right, for_the_right, draws, points);
  return lapack::product(products_of_columns(left, right), t.bases[node]);
}

/// By the sum of the squares of a node's basis.
void draw_by_leverage(const NestedBases& t, int node, Draws& draws, Points& points) {
  HostMatrix mixtures(t.rank(node), points.size());
  for (Index p = 0; p < points.size(); ++p) mixtures(draws.below(mixtures.rows), p) = 1;
  draw_below(t, node, mixtures, draws, points);
}

double mean_square_of_row(const HostMatrix& a, Index row) {
  double sum = 0;
  for (Index j = 0; j < a.columns; ++j) sum += a(row, j) * a(row, j);
  return sum / static_cast<double>(a.columns);
}

}  // namespace

Draws::Draws(std::uint64_t seed) : stream_{seed, 0, cross_points} {}

Index Draws::below(Index bound) { return uniform_below(stream_, counter_++, bound); }

Index Draws::by(const std::vector<double>& weights) {
  constexpr Index steps = Index{1} << 52;
  double left = std::accumulate(weights.begin(), weights.end(), 0.0) *
                ((static_cast<double>(below(steps)) + 0.5) / steps);
  Index i = 0;
  while (i + 1 < static_cast<Index>(weights.size()) && (left -= weights[i]) > 0) ++i;
  return i;
}

NestedBases::Values NestedBases::at(const Points& points) const {
  Values values;
  if (rms == 0)
    return {std::vector<double>(points.size(), 0), std::vector<double>(points.size(), 1)};
  Modes leaves(shape.size());
  for (int k = 0; k < count(shape); ++k) leaves[k] = tree.leaf(k);
  const Index at_once = points_at_once(*this, false);
  for (Index first = 0; first < points.size(); first += at_once) {
    const Points some = points.part(first, std::min(at_once, points.size() - first));
    const HostMatrix left = rows_at(*this, tree.node(0).left, some);
    const HostMatrix right = rows_at(*this, tree.node(0).right, some);
    const HostMatrix found = lapack::product(products_of_columns(left, right), bases[0]);
    for (Index p = 0; p < some.size(); ++p) {
      const double value = found.values[p];
      values.over_the_rms.push_back(value);
      double of_the_leaves = 1;
      for (int k = 0; k < some.order; ++k)
        of_the_leaves *= mean_square_of_row(bases[leaves[k]], some[p][k]);
      values.densities.push_back((1 + value * value +
                                  mean_square_of_row(left, p) * mean_square_of_row(right, p) +
                                  of_the_leaves) /
                                 kinds_of_draws);
    }
  }
  return values;
}

Points NestedBases::draw(Index points, Draws& draws) const {
  const int order = count(shape);
  const Index rounds = ceil_div(points, kinds_of_draws);
  const Index at_once = rms > 0 ? points_at_once(*this, true) : rounds;
  Points all{order};
  for (Index first = 0; first < rounds; first += at_once) {
    const Index n = std::min(at_once, rounds - first);
    std::vector<Points> kinds(kinds_of_draws, {order, Extents(n * order)});
    for (int kind = 0; kind < (rms > 0 ? 1 : kinds_of_draws); ++kind) {
      for (Index i = 0; i < n * order; ++i) kinds[kind].indices[i] = draws.below(shape[i % order]);
    }
    if (rms > 0) {
      draw_by_leverage(*this, 0, draws, kinds[1]);
      for (const int child : {tree.node(0).left, tree.node(0).right})
        draw_by_leverage(*this, child, draws, kinds[2]);
      for (int k = 0; k < order; ++k) draw_by_leverage(*this, tree.leaf(k), draws, kinds[3]);
    }
    for (Index i = 0; i < kinds_of_draws * n; ++i)
      all.add(kinds[i % kinds_of_draws][i / kinds_of_draws]);
  }
  return all.part(0, points);
}

}  // namespace pintuck::detail::cross
