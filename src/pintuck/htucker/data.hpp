#pragma once

#include "pintuck/core/approximation.hpp"
#include "pintuck/core/device.hpp"
#include "pintuck/htucker/tree.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// A Hierarchical Tucker tensor. A leaf holds an n x r basis and an inner node a transfer tensor of
/// r_left x r_right x r, with r = 1 at the root. Below the root all are dense and orthonormal,
/// unless an operation says otherwise.
template <class T>
struct HTuckerData : Approximation {
  Tree tree;
  std::vector<Tensor<T>> nodes;

  HTuckerData() = default;
  HTuckerData(const Extents& extents, const Tree& dimension_tree)
      : tree(dimension_tree), nodes(dimension_tree.size()) {
    shape = extents;
    report.singular_values.resize(tree.size() - 1);
  }

  Index rank(int node) const { return nodes[node].extents.back(); }
  /// Of the nodes below the root.
  Extents ranks() const;
  const Tensor<T>& norm_carrier() const { return nodes[0]; }
  Tensor<T>& norm_carrier() { return nodes[0]; }
  Index stored_numbers() const;
  /// As a Tucker tensor has them. Every rank holds the whole tree.
  Peers& holders() const { return Peers::alone(); }
  Expander<T> expander(Device<T>& device, const Box& /*region*/) const {
    return [this, &device](const Extents& offsets, const Tensor<T>& out) {
      expand(device, offsets, out);
    };
  }
  /// Writes the block that starts at `offsets` into `out`.
  void expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const;
  /// A node's basis inside `box`, with one index for each of its modes and one for its rank.
  Tensor<T> frame(Device<T>& device, int node, const Box& box) const;
  /// Sets the error of a projection of a tensor with this squared norm, which took sums of
  /// these lengths beside those of the tree.
  void set_error(Device<T>& device, double input_squared_norm, Extents further_sums = {});
  /// The lengths of the sums that make up an entry.
  Extents contraction_lengths() const;

  /// With map(label, array, the rows of its buffer) in the place of each array.
  template <class U, class Map>
  HTuckerData<U> with_arrays(const Map& map) const {
    HTuckerData<U> result(shape, tree);
    static_cast<Approximation&>(result) = *this;
    for (int node = 0; node < tree.size(); ++node)
      result.nodes[node] = map("pintuck::node", nodes[node], matrix(node).rows());
    return result;
  }

  /// A node's array as a matrix with a column for each of its basis vectors, and back.
  Tensor<T> matrix(int node) const {
    return nodes[node].reshaped({nodes[node].size() / rank(node), rank(node)});
  }
  void set_matrix(int node, const Tensor<T>& columns) {
    const Tree::Node& here = tree.node(node);
    nodes[node] = here.is_leaf()
                      ? columns
                      : columns.reshaped({rank(here.left), rank(here.right), columns.columns()});
  }
};

}  // namespace pintuck::detail
