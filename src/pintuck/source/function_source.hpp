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
struct Evaluator {
  /// Into host memory.
  std::function<void(const Points& points, T* values)> at_points;
  /// If there is none, the points of a job are listed on the host.
  std::function<void(const Evaluation<T>&)> in_a_box = {};
};

/// A tensor that is computed where it is needed, a panel or a few fibers at a time. Ranks take the
/// panels and the points in turn.
template <class T>
class FunctionSource final : public Source<T> {
 public:
  FunctionSource(Device<T>& device, const Extents& shape, Evaluator<T> evaluate,
                 Peers* peers = nullptr);

  std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests) override;
  std::vector<double> entries(const Points& points) override;

 private:
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override;
  void run(const Evaluation<T>& job);
  /// If the function throws, it is asked again for ever fewer points, to name the one at fault.
  void evaluate(const Points& points, T* values);

  Evaluator<T> evaluate_;
};

}  // namespace pintuck::detail
