#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// A tensor of which each rank holds one block, itself a source: memory, or a part of a file.
template <class T>
class DistributedSource final : public Source<T> {
 public:
  /// Collective. Throws unless the blocks tile the tensor.
  DistributedSource(Peers& peers, Source<T>& local, const Extents& shape, const Extents& offsets);
  /// Collective too. Of boxes in memory that are known to tile the tensor.
  DistributedSource(Source<T>& local, const SharedTiling& tiling);

  /// Each rank sends its pieces of the fibers to their owner, and nobody else gets them.
  std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests) override;
  Tensor<T> fetch(const Box& box, int owner) override;

 private:
  using typename Source<T>::Traits;

  static Traits agree_on_traits(Peers& peers, const Source<T>& local, const Extents& shape,
                                const Extents& offsets);

  const Box& mine() const { return blocks_[this->peers().rank()]; }
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override;
  /// The boxes go to the ranks from `first_owner` on. Returns this rank's, if it has one.
  Tensor<T> assemble(const std::vector<Box>& boxes, int first_owner);

  Source<T>& local_;
  const std::vector<Box>& blocks_ = this->traits().tiling->boxes;
};

}  // namespace pintuck::detail
