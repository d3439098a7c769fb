#include "pintuck/codec/block/quantiser.hpp"

#include <algorithm>
#include "pintuck/codec/entropy/integers.hpp"

namespace pintuck::detail::codec {
namespace {

constexpr double shifts_in_a_step = 256;

}  // namespace

void Quantiser::write(Writer& out) const {
  out.real(step);
  out.signed_number(shift_of_ones);
  out.signed_number(shift_of_others);
}

Quantiser Quantiser::read(Reader& in) {
  return {in.finite("a step"), in.signed_number(), in.signed_number()};
}

template <class T>
Quantised quantise(Workspace<T>& work, const Tensor<T>& core, double step,
                   const Tensor<T>& integers, Index thinning) {
  Extents near = select(core.strides, coding_order(core.extents));
  near.resize(3, near.empty() ? 1 : near[0]);
  std::sort(near.begin(), near.end());
  double squares = 0, ones = 0, rest_of_ones = 0, others = 0, rest_of_others = 0;
  for (const auto& part : work.collect(coding::Quantise<T>{values_of(core), integers_of(integers),
                                                           core.size(), thinning, near[0], near[1],
                                                           near[2], static_cast<T>(1 / step)})) {
    squares += part.squared_rests;
    ones += part.ones;
    rest_of_ones += part.rest_of_ones;
    others += part.others;
    rest_of_others += part.rest_of_others;
  }
  const auto centre = [&](double members, double rests) {
    const Index shifts = members > 0 ? std::lround(shifts_in_a_step * rests / members) : 0;
    const double shift = static_cast<double>(shifts) / shifts_in_a_step;
    squares += shift * (shift * members - 2 * rests);
    return shifts;
  };
  const Quantiser quantiser{step, centre(ones, rest_of_ones), centre(others, rest_of_others)};
  return {quantiser, std::max(squares, 0.0) * step * step * static_cast<double>(thinning),
          static_cast<Index>(ones + others) * thinning};
}

template <class T>
Tensor<T> dequantise(Workspace<T>& work, const Tensor<T>& integers, const Quantiser& quantiser) {
  const auto shift = [](Index shifts) {
    return static_cast<T>(static_cast<double>(shifts) / shifts_in_a_step);
  };
  Tensor<T> core = work.take(integers.extents);
  work.run(coding::Dequantise<T>{integers_of(integers), values_of(core), core.size(),
                                 static_cast<T>(quantiser.step), shift(quantiser.shift_of_ones),
                                 shift(quantiser.shift_of_others)});
  return core;
}

template <class T>
Index used_length(Workspace<T>& work, const Tensor<T>& integers, int mode) {
  // Among so many fibers, the search would cost more than the few columns that it might save.
  constexpr Index most_strips = 1 << 18;
  const coding::UsedLength<T> kernel{integers_of(integers), work.fibering(integers.extents, mode)};
  if (kernel.items() > most_strips) return integers.extents[mode];
  const auto lengths = work.collect(kernel);
  return *std::max_element(lengths.begin(), lengths.end());
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template Quantised quantise(Workspace<T>&, const Tensor<T>&, double, const Tensor<T>&, Index); \
  template Tensor<T> dequantise(Workspace<T>&, const Tensor<T>&, const Quantiser&);              \
  template Index used_length(Workspace<T>&, const Tensor<T>&, int);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
