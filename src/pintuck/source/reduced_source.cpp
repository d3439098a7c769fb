#include "pintuck/source/reduced_source.hpp"

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/source/project.hpp"

namespace pintuck::detail {
namespace {

template <class T>
typename Source<T>::Traits reduced_traits(const Source<T>& parent, const Modes& modes, Index rank,
                                          Index most_entries) {
  typename Source<T>::Traits traits = parent.traits();
  traits.panel_entries = std::min(traits.panel_entries, most_entries);
  for (const int k : modes) traits.shape[k] = 1;
  traits.shape[modes[0]] = rank;
  traits.gather_is_a_pass = true;
  traits.tiling = {};
  return traits;
}

}  // namespace

template <class T>
ReducedSource<T>::ReducedSource(Source<T>& parent, const Modes& modes, const Tensor<T>& basis,
                                Index panel_entries)
    : Source<T>(parent.device(), reduced_traits(parent, modes, basis.columns(), panel_entries),
                &parent.peers()),
      parent_(parent),
      modes_(modes),
      basis_(basis) {}

template <class T>
void ReducedSource<T>::compute(const Box& box, const Tensor<T>& panel) {
  Device<T>& device = this->device();
  const int order = this->order();
  const int holder = modes_[0];
  const Tensor<T> basis = basis_.slice(1, box.offsets[holder], box.extents[holder]);
  Box region = box;
  for (const int k : modes_) {
    region.offsets[k] = 0;
    region.extents[k] = parent_.shape()[k];
  }
  const bool one_block = parent_.is_one_block();
  if (!one_block) device.fill(panel, 0);
  parent_.sweep(region, {}, [&](const Box& part, const Tensor<T>& block) {
    Box target = part.relative_to(region.offsets);
    for (const int k : modes_) {
      target.offsets[k] = 0;
      target.extents[k] = box.extents[k];
    }
    const Tensor<T> rows = rows_in(basis, parent_.shape(), modes_, part);
    if (modes_.size() == 1) {
      std::vector<Tensor<T>> matrices(order);
      matrices[holder] = rows.transposed();
      multi_ttm(device, block, matrices, panel.block(target), {!one_block, false});
    } else {
      const Modes others = complement(modes_, order);
      contract<T>(device, {block, all_modes(order)}, {rows, concatenate(modes_, {order})},
                  {panel.block(target).permuted(concatenate(others, {holder})),
                   concatenate(others, {order})},
                  !one_block);
    }
  });
  this->sum(panel);
}

template <class T>
Tensor<T> ReducedSource<T>::fetch(const Box& box, int /*owner*/) {
  Tensor<T> panel = this->device().allocate("pintuck::reduced", box.extents, this->layout());
  compute(box, panel);
  return panel;
}

template <class T>
void ReducedSource<T>::visit_blocks(const Box& region, const Modes& whole,
                                    const typename Source<T>::Visitor& visit) {
  const Extents tile = tile_extents(region.extents, this->layout(), this->traits().panel_entries,
                                    concatenate(whole, modes_));
  Tensor<T> buffer;
  Index turn = 0;
  for_each_tile(region, tile, this->layout(), [&](const Box& box) {
    const Tensor<T> panel =
        this->device().reuse(buffer, "pintuck::panel", box.extents, this->layout());
    compute(box, panel);
    if (turn++ % this->peers().size() == this->peers().rank()) visit(box, panel);
  });
}

template <class T>
void Reduction<T>::reduce(const Modes& modes, const Tensor<T>& basis) {
  if (basis.absent()) return;
  // Every step that is not held keeps a panel of its own.
  auto step = std::make_unique<ReducedSource<T>>(current(), modes, basis,
                                                 std::max<Index>(most_held_ / 4, 1));
  // Single modes are projected from the last tensor that was held, each rank its own box.
  in_boxes_ = in_boxes_ && modes.size() == 1 && waiting_[modes[0]].absent();
  if (in_boxes_) waiting_[modes[0]] = basis;
  if (!held_source_ && step->size() / (in_boxes_ ? source_.peers().size() : 1) > most_held_) {
    steps_.push_back(std::move(step));
    return;
  }
  hold(in_boxes_ ? projected_core(last_held(), waiting_)
                 : Spread<T>{step->fetch(Box::whole(step->shape()), 0)});
}

template <class T>
void Reduction<T>::hold(Spread<T> x) {
  steps_.clear();
  held_ = std::move(x);
  held_source_.emplace(source_.device(), held_);
  in_boxes_ = held_.tiling != nullptr;
  waiting_.assign(waiting_.size(), {});
}

template <class T>
Spread<T> Reduction<T>::result() {
  if (held_source_) return held_;
  if (in_boxes_) return projected_core(source_, waiting_);
  Source<T>& last = current();
  Tensor<T> whole = last.device().zeros("pintuck::core", last.shape(), last.layout());
  last.sweep(
      [&](const Box& box, const Tensor<T>& block) { last.device().copy(block, whole.block(box)); });
  last.sum(whole);
  return {whole};
}

template class ReducedSource<float>;
template class ReducedSource<double>;
template class Reduction<float>;
template class Reduction<double>;

}  // namespace pintuck::detail
