#pragma once

#include <string>
#include <vector>

#include "pintuck/core/shape.hpp"

namespace pintuck {

/// A binary tree over the modes. Nodes are numbered in pre-order, so the root is 0, and a list of
/// ranks or sample counts runs over the nodes 1, 2, 3...
class Tree {
 public:
  struct Node {
    Modes modes;  ///< the left child's, then the right child's
    int left = -1;
    int right = -1;
    int parent = -1;

    bool is_leaf() const { return left < 0; }
  };

  /// Stands for the balanced tree of whatever order the tensor has.
  Tree() = default;
  /// Halves the modes at each node, the smaller half on the left.
  static Tree balanced(int order);
  /// (0,(1,(2,...))), the tree of a tensor train.
  static Tree linear(int order);
  /// Reads nested pairs such as "((0,2),(1,(3,4)))".
  static Tree parse(const std::string& text);

  int order() const { return nodes_.empty() ? 0 : detail::count(nodes_[0].modes); }
  int size() const { return detail::count(nodes_); }
  const Node& node(int index) const;
  /// The index of the leaf that holds this mode.
  int leaf(int mode) const;
  /// The subtree at a node, as `parse` reads it.
  std::string to_string(int index = 0) const;

  bool operator==(const Tree& other) const { return to_string() == other.to_string(); }
  bool operator!=(const Tree& other) const { return !(*this == other); }

 private:
  std::vector<Node> nodes_;
};

}  // namespace pintuck
