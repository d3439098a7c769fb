#include "pintuck/cross/sweeps.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/core/error.hpp"
#include "pintuck/cross/small_algebra.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail::cross {
namespace {

constexpr Index spare_rows = 2;
constexpr Index spare_columns = 1;
constexpr Index random_columns = 1;
/// Of its rank: what a node that has used up its columns gets on top.
constexpr double growth = 0.5;

/// A column above the usual size counts no more than a usual one, and a smaller one as it is.
double weight_of(const HostMatrix& coefficients, Index column, double rms) {
  const double size =
      std::hypot(norm_of(&coefficients.values[column * coefficients.rows], coefficients.rows), rms);
  return size > std::numeric_limits<double>::min() ? 1 / size : 0;
}

Index rank_within(const std::vector<double>& squares, double cut) {
  double total = 0;
  for (const double square : squares) total += square;
  Index rank = count(squares);
  for (double tail = 0; rank > 1 && (tail += squares[rank - 1]) <= cut * cut * total;) --rank;
  return rank;
}

std::vector<Key> keys_of(const Points& points, const Modes& modes) {
  std::vector<Key> keys(points.size());
  for (Index i = 0; i < points.size(); ++i) keys[i] = Key::of(points[i], modes);
  return keys;
}

/// The first of those that agree in these modes.
Points distinct(const Points& points, const Modes& modes) {
  const std::vector<Key> keys = keys_of(points, modes);
  Points kept{points.order};
  for (auto key = keys.begin(); key != keys.end(); ++key) {
    if (std::find(keys.begin(), key, *key) == key) kept.add(points[key - keys.begin()]);
  }
  return kept;
}

}  // namespace

Sweeps::Sweeps(const Extents& shape, const Tree& tree, Extents caps, Points always,
               const Points& first, host::Workers workers)
    : shape_(shape),
      tree_(tree),
      caps_(std::move(caps)),
      always_(std::move(always)),
      workers_(std::move(workers)),
      nodes_(tree.size()) {
  Modes heights(tree.size());
  Points columns = always_;
  columns.add(first);
  for (int node = tree.size() - 1; node >= 0; --node) {
    const Tree::Node& here = tree.node(node);
    if (!here.is_leaf()) heights[node] = 1 + std::max(heights[here.left], heights[here.right]);
    levels_.resize(std::max(count(levels_), heights[node] + 1));
    levels_[heights[node]].push_back(node);
    nodes_[node].rows = {tree.order()};
    nodes_[node].columns = distinct(columns, complement(here.modes, tree.order()));
  }
}

Points Sweeps::candidates_for(int node) const {
  const Tree::Node& here = tree_.node(node);
  Points all{tree_.order()};
  if (here.is_leaf()) {
    const int mode = here.modes[0];
    all.indices.resize(shape_[mode] * all.order);
    for (Index i = 0; i < shape_[mode]; ++i) all[i][mode] = i;
    return all;
  }
  const Points& left = nodes_[here.left].rows;
  const Points& right = nodes_[here.right].rows;
  const Modes& of_the_left = tree_.node(here.left).modes;
  for (Index j = 0; j < right.size(); ++j) {
    for (Index i = 0; i < left.size(); ++i) all.add_joined(left[i], of_the_left, right[j]);
  }
  return all;
}

void Sweeps::fit_node(int node, const Points& candidates, double cut, double rms, NestedBases& t) {
  const Tree::Node& here = tree_.node(node);
  Node& own = nodes_[node];
  const double root_of_rows = std::sqrt(static_cast<double>(own.sample.rows));
  // In its children's orthonormal bases, a column has the norm of the whole fiber.
  HostMatrix coefficients =
      here.is_leaf() ? own.sample
                     : on_both_sides(nodes_[here.left].fit, nodes_[here.right].fit, own.sample);
  for (double& x : coefficients.values) x /= here.is_leaf() ? root_of_rows : 1;
  if (!std::isfinite(norm_of(coefficients.values.data(), count(coefficients.values))))
    fail("the function's values are too large; scale them down");
  if (node == 0) {
    t.rms = norm_of(coefficients.values.data(), coefficients.rows);
    for (double& x : coefficients.values) x /= t.rms > 0 ? t.rms : 1;
    t.bases[0] = std::move(coefficients);
    return;
  }
  for (Index j = 0; j < coefficients.columns; ++j) {
    const double weight = weight_of(coefficients, j, rms);
    for (Index i = 0; i < coefficients.rows; ++i) coefficients(i, j) *= weight;
  }
  const lapack::Decomposition svd = lapack::left_singular_vectors(std::move(coefficients));
  const Index rank = std::min(rank_within(svd.squares, cut), caps_[node]);
  own.is_growing = rank + 1 >= own.columns.size() && rank < std::min(caps_[node], svd.vectors.rows);
  own.right = svd.right_transposed.some_rows(0, rank).transposed();
  HostMatrix& basis = t.bases[node] = svd.vectors.leading_columns(rank);
  for (double& x : basis.values) x *= here.is_leaf() ? root_of_rows : 1;

  const HostMatrix at_candidates =
      here.is_leaf() ? basis
                     : on_both_sides(nodes_[here.left].at_rows, nodes_[here.right].at_rows, basis);
  const std::vector<Key> before = keys_of(own.rows, here.modes);
  std::vector<bool> known;
  for (const Key& key : keys_of(candidates, here.modes))
    known.push_back(std::find(before.begin(), before.end(), key) != before.end());
  const Extents chosen = pivot_rows(at_candidates, rank + spare_rows, known);
  own.rows.indices.clear();
  for (const Index i : chosen) own.rows.add(candidates[i]);
  own.at_rows = chosen_rows(at_candidates, chosen);
  own.fit = pseudo_inverse(own.at_rows);
}

NestedBases Sweeps::fit(EntryCache& cache, double cut, double rms) {
  constexpr Index entries_worth_threads = 1 << 15;
  NestedBases t{shape_, tree_, std::vector<HostMatrix>(tree_.size())};
  for (const Modes& level : levels_) {
    std::vector<Points> candidates;
    std::vector<Crossing> crossings;
    candidates.reserve(level.size());
    Index entries = 0;
    for (const int node : level) {
      crossings.push_back({candidates.emplace_back(candidates_for(node)), tree_.node(node).modes,
                           nodes_[node].columns});
      entries += candidates.back().size() * nodes_[node].columns.size();
    }
    std::vector<HostMatrix> samples = cache.at(crossings);
    lapack::side_by_side(entries > entries_worth_threads ? workers_ : host::Workers(),
                         "pintuck::cross_nodes", count(level), [&](int i) {
                           nodes_[level[i]].sample = std::move(samples[i]);
                           fit_node(level[i], candidates[i], cut, rms, t);
                         });
  }
  return t;
}

/// The parent's sample has many columns at this node's rows. On the spare rows, one shows what the
/// basis lacks.
Points Sweeps::most_surprising_column(int node, double rms) const {
  const Node& own = nodes_[node];
  const Tree::Node& above = tree_.node(tree_.node(node).parent);
  const Node& parent = nodes_[tree_.node(node).parent];
  const int sibling = above.left + above.right - node;
  const Index m = own.rows.size();
  const Index n = nodes_[sibling].rows.size();
  HostMatrix columns(m, n * parent.columns.size());
  for (Index j = 0; j < columns.columns; ++j) {
    for (Index i = 0; i < m; ++i)
      columns(i, j) = parent.sample(node == above.left ? i + j % n * m : j % n + i * n, j / n);
  }
  const HostMatrix coefficients = lapack::product(own.fit, columns);
  HostMatrix misses = lapack::product(own.at_rows, coefficients);
  std::vector<double> sizes(columns.columns);
  for (Index j = 0; j < columns.columns; ++j) {
    for (Index i = 0; i < m; ++i) misses(i, j) -= columns(i, j);
    sizes[j] = norm_of(&misses(0, j), m) * weight_of(coefficients, j, rms);
  }
  const Index worst = std::max_element(sizes.begin(), sizes.end()) - sizes.begin();
  Points one{tree_.order()};
  one.add_joined(nodes_[sibling].rows[worst % n], tree_.node(sibling).modes,
                 parent.columns[worst / n]);
  return one;
}

void Sweeps::choose_columns(const NestedBases& t, const Points& worst, Draws& draws) {
  Extents starts{0, 0};
  for (int node = 1; node < tree_.size(); ++node) {
    const double more = nodes_[node].is_growing ? growth * static_cast<double>(t.rank(node)) : 0;
    starts.push_back(starts.back() + random_columns + static_cast<Index>(more));
  }
  // All kinds of draws must reach each node in turn.
  const Index first = draws.below(NestedBases::kinds_of_draws);
  const Points drawn = t.draw(first + starts.back(), draws);
  // A child looks at its parent's old columns, so it goes first.
  for (int node = tree_.size() - 1; node > 0; --node) {
    Node& own = nodes_[node];
    Points columns = always_;
    for (const Index j : pivot_rows(own.right, t.rank(node) + spare_columns))
      columns.add(own.columns[j]);
    columns.add(most_surprising_column(node, t.rms));
    columns.add(worst);
    columns.add(drawn.part(first + starts[node], starts[node + 1] - starts[node]));
    own.columns = distinct(columns, complement(tree_.node(node).modes, tree_.order()));
  }
}

bool Sweeps::are_growing() const {
  return std::any_of(nodes_.begin(), nodes_.end(),
                     [](const Node& node) { return node.is_growing; });
}

}  // namespace pintuck::detail::cross
