#pragma once

#include "pintuck/core/domain.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// A vector for each list that is not empty.
template <class T>
std::vector<Tensor<T>> on_device(Device<T>& device, const Weights& lists);

/// Weighs the rows of each factor that is present, and returns the roots of the other modes.
template <class T>
std::vector<Tensor<T>> fold_into(Device<T>& device, std::vector<Tensor<T>>& factors,
                                 std::vector<Tensor<T>> roots) {
  for (int k = 0; k < count(roots); ++k) {
    if (roots[k].absent() || factors[k].absent()) continue;
    const Tensor<T> factor = device.allocate("pintuck::basis", factors[k].extents);
    device.weigh(std::exchange(factors[k], factor), {std::exchange(roots[k], {}), {}}, factor);
  }
  return roots;
}

/// Another source, with every entry times one root for each of its indices. The plain norm of this
/// tensor is the weighted norm of that one.
template <class T>
class WeightedSource final : public Source<T> {
 public:
  WeightedSource(Source<T>& plain, Weights roots);

  std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests) override;
  typename Source<T>::Unweighted unweighted() override { return {plain_, vectors_}; }

 private:
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override;

  Source<T>& plain_;
  Weights roots_;
  std::vector<Tensor<T>> vectors_;
  Tensor<T> panel_;  ///< kept between sweeps, since fresh pages cost more than the weighing
};

}  // namespace pintuck::detail
