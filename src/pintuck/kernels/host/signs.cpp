#include <tuple>

#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/simd.hpp"

namespace pintuck::detail::host {
namespace {

/// The lowest and the highest of zero and these values.
template <class T>
std::pair<T, T> extremes(const T* begin, const T* end) {
  using S = Simd<T>;
  typename S::Vector lows{};
  typename S::Vector highs{};
  for (; end - begin >= S::lanes; begin += S::lanes) {
    const typename S::Vector values = S::load(begin);
    lows = values < lows ? values : lows;
    highs = values > highs ? values : highs;
  }
  std::pair<T, T> result{0, 0};
  for (int lane = 0; lane < S::lanes; ++lane) {
    const T rest = lane < end - begin ? begin[lane] : T{0};
    result = {std::min({result.first, lows[lane], rest}),
              std::max({result.second, highs[lane], rest})};
  }
  return result;
}

}  // namespace

template <class T>
void fix_signs(const Workers& workers, const Tensor<T>& matrix, const Tensor<T>& signs) {
  // Too few columns to go round are cut into parts.
  const Index rows = matrix.rows();
  const Index parts = std::min(ceil_div(Index{workers.count}, matrix.columns()), rows);
  constexpr Index least_entries = 8192;
  const auto for_each_part = [&](const auto& visit) {
    workers.split("pintuck::fix_signs", matrix.columns() * parts, least_entries * parts / rows,
                  [&](int /*worker*/, Index begin, Index end) {
                    for (Index item = begin; item < end; ++item) {
                      T* column = RawAccess::address(matrix) + item / parts * matrix.strides[1];
                      visit(item, column + rows * (item % parts) / parts,
                            column + rows * (item % parts + 1) / parts);
                    }
                  });
  };
  std::vector<T> lowest(matrix.columns() * parts);
  std::vector<T> highest(lowest.size());
  for_each_part([&](Index item, const T* begin, const T* end) {
    std::tie(lowest[item], highest[item]) = extremes(begin, end);
  });
  T* sign = RawAccess::address(signs);
  for (Index j = 0; j < matrix.columns(); ++j) {
    const T low = *std::min_element(&lowest[j * parts], &lowest[j * parts] + parts);
    const T high = *std::max_element(&highest[j * parts], &highest[j * parts] + parts);
    sign[j] = -low > high ? T{-1} : T{1};
  }
  for_each_part([&](Index item, T* begin, T* end) {
    if (sign[item / parts] < 0) std::transform(begin, end, begin, std::negate<>());
  });
}

template void fix_signs(const Workers&, const Tensor<float>&, const Tensor<float>&);
template void fix_signs(const Workers&, const Tensor<double>&, const Tensor<double>&);

}  // namespace pintuck::detail::host
