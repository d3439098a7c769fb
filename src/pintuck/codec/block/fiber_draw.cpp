#include "pintuck/codec/block/fiber_draw.hpp"

#include <numeric>
#include "pintuck/kernels/sample.hpp"

namespace pintuck::detail::codec {
namespace {

/// Most groups hold no drawn fiber, and are passed over whole.
constexpr Index group = 32;

template <class T>
Tensor<T> interest_of_fibers(Workspace<T>& work, const Tensor<T>& core, int mode, double step) {
  Tensor<T> interest = work.take({core.size() / core.extents[mode]});
  work.run(coding::FiberInterest<T>{values_of(core), values_of(interest),
                                    work.fibering(core.extents, mode), static_cast<T>(2 / step)});
  return interest;
}

}  // namespace

template <class T>
FiberDraw<T>::FiberDraw(Workspace<T>& work, const Tensor<T>& core, int mode, double step)
    : interest_(interest_of_fibers(work, core, mode, step)),
      on_host_(work.device(), interest_, Staged<T>::needed) {
  const T* const interest = on_host_.data();
  for (Index first = 0, end = interest_.size(); first < end; first += group)
    group_sums_.push_back(std::reduce(interest + first, interest + std::min(first + group, end)));
}

template <class T>
auto FiberDraw<T>::draw(Index wanted, RandomStream stream) -> Drawn {
  const T* const interest = on_host_.data();
  const Index fibers = interest_.size();
  const double rate = wanted >= fibers ? HUGE_VAL
                                       : static_cast<double>(wanted) /
                                             std::reduce(group_sums_.begin(), group_sums_.end());
  // One ticket lies at random in each unit of chance.
  constexpr Index grains = 1 << 20;
  Index tickets = 0;
  const auto next_ticket = [&] {
    const Index grain = uniform_below(stream, tickets, grains);
    return static_cast<double>(tickets++ * grains + grain) / grains;
  };
  Drawn drawn;
  double passed = 0;
  double ticket = next_ticket();
  for (Index first = 0; first < fibers; first += group) {
    const double of_group = rate * group_sums_[first / group];
    if (of_group < 1 && passed + of_group <= ticket) {
      passed += of_group;
      continue;
    }
    for (Index i = first; i < std::min(first + group, fibers); ++i) {
      const double chance = interest[i] > 0 ? rate * interest[i] : 0;
      double weight = chance >= 1 ? 1 : 0;
      for (passed += chance < 1 ? chance : 0; chance > 0 && chance < 1 && ticket < passed;
           ticket = next_ticket())
        weight += 1 / chance;
      if (weight == 0) continue;
      drawn.columns.push_back(i);
      drawn.weights.push_back(weight);
    }
  }
  return drawn;
}

template class FiberDraw<float>;
template class FiberDraw<double>;

}  // namespace pintuck::detail::codec
