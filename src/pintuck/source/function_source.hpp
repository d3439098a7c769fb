#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Entries to compute, into dense storage that counts through `modes`, the first fastest. The first
/// `box_modes` of them run over `box`; the others take the values that `columns` stand for.
template <class T>
struct Evaluation {
  Modes modes;
  int box_modes;
  Box box;
  Extents columns;
  Tensor<T> out;
};

template <class T>
using Evaluator = std::function<void(const Evaluation<T>&)>;

/// A tensor that is computed where it is needed, a panel or a few fibers at a time.
template <class T>
class FunctionSource final : public Source<T> {
 public:
  FunctionSource(Device<T>& device, const Extents& shape, Evaluator<T> evaluate)
      : Source<T>(device, {shape, all_modes(count(shape)),
                           std::max<Index>(device.traits().slab_bytes / Index{sizeof(T)}, 1),
                           largest_intermediate, false, true}),
        evaluate_(std::move(evaluate)) {}

  std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests) override {
    std::vector<Tensor<T>> matrices = this->allocate_samples(requests);
    for (int i = 0; i < count(requests); ++i) {
      const Modes& modes = requests[i].modes;
      evaluate_({concatenate(modes, complement(modes, this->order())), count(modes),
                 Box::whole(this->shape()), requests[i].columns, matrices[i]});
    }
    return matrices;
  }

 private:
  static constexpr Index largest_intermediate = Index{1} << 26;

  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override {
    const Modes& layout = this->layout();
    Tensor<T> buffer;
    for_each_tile(region, tile_extents(region.extents, layout, this->traits().panel_entries, whole),
                  layout, [&](const Box& box) {
                    const Tensor<T> panel =
                        this->device().reuse(buffer, "pintuck::panel", box.extents);
                    evaluate_({layout, count(layout), box, {}, panel});
                    visit(box, panel);
                  });
  }

  Evaluator<T> evaluate_;
};

}  // namespace pintuck::detail
