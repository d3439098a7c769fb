#pragma once

#include <variant>

#include "pintuck/kernels/coding/fibers.hpp"
#include "pintuck/kernels/coding/lanes_on_gpu.hpp"
#include "pintuck/kernels/coding/pointwise.hpp"
#include "pintuck/kernels/coding/quantiser.hpp"
#include "pintuck/kernels/coding/segments.hpp"
#include "pintuck/kernels/coding/value_quantiser.hpp"
#include "pintuck/kernels/coding/wavelet.hpp"

namespace pintuck::detail {

namespace coding {

/// The adaptive coder is serial, and a GPU would reserve its large stack for every thread. A team
/// device converts with a kernel of its own.
template <class Kernel>
inline constexpr bool is_for_the_host = false;
template <class T>
inline constexpr bool is_for_the_host<EncodeSegments<T>> = true;
template <class T>
inline constexpr bool is_for_the_host<DecodeSegments<T>> = true;
template <class From, class To>
inline constexpr bool is_for_the_host<Convert<From, To>> = true;

}  // namespace coding

/// Any of the kernels that Device::run takes.
template <class T>
struct CodingKernel {
  using Other = std::conditional_t<std::is_same_v<T, float>, double, float>;
  std::variant<coding::Survey<T>, coding::Convert<Other, T>, coding::Centre<T>, coding::Restore<T>,
               coding::FinishValid, coding::FindCorrections<T>, coding::Quantise<T>,
               coding::Dequantise<T>, coding::UsedLength<T>, coding::ColumnPrices,
               coding::QuantiseValues<T>, coding::DequantiseValues<T>, coding::Differences<T>,
               coding::Pack<T>, coding::Unpack<T>, coding::FiberInterest<T>, coding::Fold<T>,
               coding::Smooth<T>, coding::WaveletLevel<T>, coding::EncodeSegments<T>,
               coding::DecodeSegments<T>, coding::BlankKept<T>, coding::Mask<T>,
               coding::MapLogarithm<T, T>, coding::MapLogarithm<Other, T>, coding::Adjust<T>,
               coding::MoveLanes<coding::Integer<T>>, coding::LanePass, coding::FindSymbols,
               coding::JoinWords, coding::GatherNeighbours<T>>
      functor;
};

}  // namespace pintuck::detail
