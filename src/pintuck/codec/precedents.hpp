#pragma once

// When a block is coded with the choices of the array before, and when it searches again.

#include "pintuck/codec/block/block.hpp"
#include "pintuck/codec/stream/directory.hpp"

namespace pintuck::detail::codec {

/// What one block passes on to the next array.
struct Precedent {
  Choices choices;
  Index searched_bytes = 0;  ///< of the last array that was searched
  int age = 0;               ///< the arrays since that one
  int patience = 1;          ///< grows while searches gain nothing
};

/// As encode_block, and within the same goal, whatever `before` holds.
template <class V>
CodedBlock encode_after(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                        Goal goal, const Precedent& before, Precedent& after);

/// Those of one variable's blocks, or of the blocks that this rank codes.
class Precedents {
 public:
  /// All are empty unless the last array was cut alike, and had the same request.
  const std::vector<Precedent>& of(const Blocking& blocking, const std::string& request);
  void pass_on(std::vector<Precedent> blocks) { blocks_ = std::move(blocks); }

  /// Of a series: its path, and the only step that they are for.
  std::pair<std::string, Index> next_step;

 private:
  Blocking blocking_;
  std::string request_;
  std::vector<Precedent> blocks_;
};

}  // namespace pintuck::detail::codec
