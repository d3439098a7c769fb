#pragma once

#include "pintuck/source/spread_source.hpp"

namespace pintuck::detail {

/// Another source times a transposed basis in a set of modes, computed a panel at a time. The rank
/// takes the place of the first of the modes, and the others shrink to 1.
template <class T>
class ReducedSource final : public Source<T> {
 public:
  ReducedSource(Source<T>& parent, const Modes& modes, const Tensor<T>& basis,
                Index panel_entries = std::numeric_limits<Index>::max());

  /// In one piece, and on every rank.
  Tensor<T> fetch(const Box& box, int owner) override;

 private:
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override;
  void compute(const Box& box, const Tensor<T>& panel);

  Source<T>& parent_;
  Modes modes_;
  Tensor<T> basis_;
};

/// A tensor that is reduced step by step. It is held in memory as soon as it fits, and until then
/// recomputed from the source whenever it is read.
template <class T>
class Reduction {
 public:
  explicit Reduction(Source<T>& source, Index most_held = std::numeric_limits<Index>::max())
      : source_(source),
        most_held_(std::min(most_held, source.traits().spare_entries)),
        in_boxes_(source.traits().tiling && source.peers().size() > 1),
        waiting_(source.order()) {}

  Source<T>& current() { return steps_.empty() ? last_held() : *steps_.back(); }
  void reduce(const Modes& modes, const Tensor<T>& basis);
  /// The tensor as it now is, in memory of its own.
  Spread<T> result();

 private:
  Source<T>& last_held() { return held_source_ ? held_source_->get() : source_; }
  void hold(Spread<T> x);

  Source<T>& source_;
  Index most_held_;
  bool in_boxes_;
  std::vector<Tensor<T>> waiting_;  ///< the bases since the last tensor that was held
  std::vector<std::unique_ptr<Source<T>>> steps_;
  Spread<T> held_;
  std::optional<SpreadSource<T>> held_source_;
};

}  // namespace pintuck::detail
