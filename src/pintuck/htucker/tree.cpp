#include "pintuck/htucker/tree.hpp"

#include <algorithm>
#include <cctype>

#include "pintuck/core/error.hpp"

namespace pintuck {
namespace {

using detail::reject;

void check_order(int order) {
  if (order < 2 || order > max_order) {
    reject("a dimension tree needs 2 to ", max_order, " modes, got ", order);
  }
}

std::string halves(int first, int n, bool linear) {
  if (n == 1) return std::to_string(first);
  const int left = linear ? 1 : n / 2;
  return "(" + halves(first, left, linear) + "," + halves(first + left, n - left, linear) + ")";
}

class Parser {
 public:
  explicit Parser(const std::string& text) : text_(text) {}

  std::vector<Tree::Node> run() {
    read_node(-1, 0);
    if (peek() != end_of_text) reject_here("the end");
    return std::move(nodes_);
  }

 private:
  static constexpr int end_of_text = -1;

  int peek() {
    while (at_ < text_.size() && std::isspace(static_cast<unsigned char>(text_[at_])) != 0) ++at_;
    return at_ < text_.size() ? static_cast<unsigned char>(text_[at_]) : end_of_text;
  }
  [[noreturn]] void reject_here(const char* expected) const {
    reject("the tree '", text_, "' is malformed: expected ", expected, " at character ", at_ + 1);
  }

  int read_mode() {
    if (std::isdigit(peek()) == 0) reject_here("a mode number or '('");
    const std::size_t end = std::min(text_.find_first_not_of("0123456789", at_), text_.size());
    const std::string digits = text_.substr(at_, end - at_);
    at_ = end;
    if (digits.size() > 2) reject("the tree's leaf ", digits, " is not a mode");
    return std::stoi(digits);
  }

  int read_node(int parent, int depth) {
    if (depth > max_order || nodes_.size() > std::size_t{4} * max_order) {
      reject("a dimension tree has at most ", max_order, " modes");
    }
    const int index = detail::count(nodes_);
    nodes_.push_back({{}, -1, -1, parent});
    if (peek() != '(') {
      nodes_[index].modes = {read_mode()};
      return index;
    }
    const std::size_t start = at_;
    std::vector<int> children;
    do {
      ++at_;
      children.push_back(read_node(index, depth + 1));
    } while (peek() == ',');
    if (peek() != ')') reject_here("',' or ')'");
    const std::string name = text_.substr(start, ++at_ - start);
    if (children.size() != 2) {
      reject("the tree's node ", name, " needs exactly 2 children, but has ", children.size());
    }
    const Modes& left = nodes_[children[0]].modes;
    const Modes& right = nodes_[children[1]].modes;
    for (const int mode : right) {
      if (detail::contains(left, mode))
        reject("the tree's node ", name, " holds mode ", mode, " twice");
    }
    nodes_[index] = {detail::concatenate(left, right), children[0], children[1], parent};
    return index;
  }

  const std::string& text_;
  std::size_t at_ = 0;
  std::vector<Tree::Node> nodes_;
};

}  // namespace

Tree Tree::balanced(int order) {
  check_order(order);
  return parse(halves(0, order, false));
}

Tree Tree::linear(int order) {
  check_order(order);
  return parse(halves(0, order, true));
}

Tree Tree::parse(const std::string& text) {
  Tree tree;
  tree.nodes_ = Parser(text).run();
  const int order = tree.order();
  check_order(order);
  for (const Node& node : tree.nodes_) {
    if (node.is_leaf() && node.modes[0] >= order) {
      reject("the tree's node ", tree.to_string(node.parent), " names mode ", node.modes[0],
             ", but mode ", detail::complement(tree.nodes_[0].modes, order)[0], " is missing");
    }
  }
  return tree;
}

const Tree::Node& Tree::node(int index) const {
  if (index < 0 || index >= size()) reject("no node ", index, " in a tree of ", size(), " nodes");
  return nodes_[index];
}

int Tree::leaf(int mode) const {
  for (int index = 0; index < size(); ++index) {
    if (nodes_[index].modes == Modes{mode}) return index;
  }
  reject("no mode ", mode, " in a tree of order ", order());
}

std::string Tree::to_string(int index) const {
  if (nodes_.empty()) return "";
  const Node& here = node(index);
  if (here.is_leaf()) return std::to_string(here.modes[0]);
  return "(" + to_string(here.left) + "," + to_string(here.right) + ")";
}

}  // namespace pintuck
