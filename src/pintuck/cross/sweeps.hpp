#pragma once

#include "pintuck/cross/entry_cache.hpp"
#include "pintuck/cross/nested_bases.hpp"

namespace pintuck::detail::cross {

/// The rows and columns at which each node samples its unfolding. A node's rows are the pairs of
/// those that its children chose, so the nodes of a level are independent. Rows and columns that
/// have served are kept where they can be, since their entries are known.
class Sweeps {
 public:
  /// `caps` has a rank for each node. Every node keeps the columns `always`, and starts with
  /// `first`.
  Sweeps(const Extents& shape, const Tree& tree, Extents caps, Points always, const Points& first,
         host::Workers workers);

  /// Up the tree: each node finds a basis that loses no more than `cut` of its samples, and rows on
  /// which to fit it. `rms` is the best guess at the function's.
  NestedBases fit(EntryCache& cache, double cut, double rms);
  /// Down the tree, with no new entries: each node keeps its best columns, and gets new ones.
  void choose_columns(const NestedBases& t, const Points& worst, Draws& draws);
  void keep_too(const Points& columns) { always_.add(columns); }
  /// Whether some node has used up its columns, so that its rank may be higher.
  bool are_growing() const;

 private:
  struct Node {
    Points rows;
    Points columns;
    HostMatrix sample;   ///< at all pairs of its children's rows
    HostMatrix at_rows;  ///< its basis there
    HostMatrix fit;      ///< from values at the rows to coefficients
    HostMatrix right;    ///< the sample's leading right singular vectors
    bool is_growing = false;
  };

  Points candidates_for(int node) const;
  void fit_node(int node, const Points& candidates, double cut, double rms, NestedBases& t);
  Points most_surprising_column(int node, double rms) const;

  Extents shape_;
  Tree tree_;
  Extents caps_;
  Points always_;
  host::Workers workers_;
  std::vector<Node> nodes_;
  std::vector<Modes> levels_;  ///< from the leaves up
};

}  // namespace pintuck::detail::cross
