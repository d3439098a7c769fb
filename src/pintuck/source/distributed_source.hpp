#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// A tensor of which each rank holds one block, itself a source: memory, or a part of a file.
template <class T>
class DistributedSource final : public Source<T> {
 public:
  /// Collective. Throws unless the blocks tile the tensor.
  DistributedSource(Peers& peers, Source<T>& local, const Extents& shape, const Extents& offsets);

  /// Each rank sends its pieces of the fibers to their owner, and nobody else gets them.
  std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests) override;
  Tensor<T> fetch(const Box& box, int owner) override;

 private:
  struct Layout {
    typename Source<T>::Traits traits;
    std::vector<Box> blocks;
  };
  static Layout agree_on_layout(Peers& peers, const Source<T>& local, const Extents& shape,
                                const Extents& offsets);
  DistributedSource(Peers& peers, Source<T>& local, Layout layout);

  const Box& mine() const { return blocks_[this->peers().rank()]; }
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override;
  /// The boxes go to the ranks from `first_owner` on. Returns this rank's, if it has one.
  Tensor<T> assemble(const std::vector<Box>& boxes, int first_owner);

  Source<T>& local_;
  std::vector<Box> blocks_;
};

}  // namespace pintuck::detail
