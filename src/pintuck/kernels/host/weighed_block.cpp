#include "pintuck/kernels/host/weighed_block.hpp"

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/simd.hpp"

namespace pintuck::detail::host {
namespace {

/// Cuts a block into evenly strided runs, long enough for vectors, that all have the same weights
/// but for one factor.
template <class T>
class WeighedRuns {
 public:
  WeighedRuns(const WeighedBlock<T>& x, const Modes& layout, std::vector<T>& room)
      : x_(x), layout_(layout), inner_(room) {
    constexpr Index long_run = 256;
    constexpr Index longest_table = 4096;
    inner_.assign(1, 1);
    for (; first_outer_ < count(layout); ++first_outer_) {
      const int k = layout[first_outer_];
      const Index length = count(inner_);
      const Index n = x.extents[k];
      if (length == 1) step = x.strides[k];
      if (n > 1 && length > 1 &&
          (x.strides[k] != step * length || length >= long_run || length * n > longest_table))
        break;
      inner_.resize(length * n);
      for (Index i = n - 1; i >= 0; --i) {
        const T root = x.roots[k] != nullptr ? x.roots[k][i] : 1;
        for (Index j = 0; j < length; ++j) inner_[i * length + j] = inner_[j] * root;
      }
    }
  }

  Index step = 1;
  Index length() const { return count(inner_); }
  const T* weights() const { return inner_.data(); }
  Index runs() const {
    Index all = 1;
    for (int i = first_outer_; i < count(layout_); ++i) all *= x_.extents[layout_[i]];
    return all;
  }

  /// Calls visit(number of the run, its start, its factor).
  template <class Visit>
  void for_each(Index begin, Index end, const Visit& visit) const {
    PerMode index{};
    Index rest = begin;
    for (int i = first_outer_; i < count(layout_); rest /= x_.extents[layout_[i++]])
      index[i] = rest % x_.extents[layout_[i]];
    for (Index run = begin; run < end; ++run) {
      const T* start = x_.data;
      double factor = 1;
      bool carries = true;
      for (int i = first_outer_; i < count(layout_); ++i) {
        const int k = layout_[i];
        start += index[i] * x_.strides[k];
        if (x_.roots[k] != nullptr) factor *= x_.roots[k][index[i]];
        if (carries && (carries = ++index[i] == x_.extents[k])) index[i] = 0;
      }
      visit(run, start, factor);
    }
  }

 private:
  const WeighedBlock<T>& x_;
  const Modes& layout_;
  std::vector<T>& inner_;
  int first_outer_ = 0;
};

}  // namespace

template <class T>
double weighed_squares(const WeighedBlock<T>& x, const Modes& layout, std::vector<T>& room,
                       Prefetcher& prefetcher) {
  using S = Simd<T>;
  using Vector = typename S::Vector;
  constexpr Index stretch = 32 * S::lanes;
  const WeighedRuns<T> runs(x, layout, room);
  const Index length = runs.length();
  const Index in_vectors = runs.step == 1 ? length / S::lanes * S::lanes : 0;
  const T* weights = runs.weights();
  CompensatedSum total;
  // Short sums in the scalar's precision are folded into long sums in double.
  std::array<double, S::lanes> folded{};
  const auto fold = [&] {
    for (double& sum : folded) total.add(std::exchange(sum, 0));
  };
  Index stretches = 0;
  runs.for_each(0, runs.runs(), [&](Index /*run*/, const T* from, double factor) {
    const auto square = [&](Index i) {
      const Vector v = S::load(from + i) * S::load(weights + i);
      return v * v;
    };
    Index i = 0;
    while (i < in_vectors) {
      std::array<Vector, 4> sums{};
      const Index end = std::min(in_vectors, i + stretch);
      prefetcher.burst(3 * (end - i) / S::lanes);
      for (; i + 4 * S::lanes <= end; i += 4 * S::lanes) {
        for (int u = 0; u < 4; ++u) sums[u] += square(i + u * S::lanes);
      }
      for (; i < end; i += S::lanes) sums[0] += square(i);
      const Vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
      for (int lane = 0; lane < S::lanes; ++lane) folded[lane] += factor * factor * sum[lane];
      if (++stretches % 256 == 0) fold();
    }
    while (i < length) {
      double rest = 0;
      for (const Index end = std::min(length, i + stretch); i < end; ++i) {
        const double value = static_cast<double>(from[i * runs.step]) * weights[i];
        rest += value * value;
      }
      total.add(factor * factor * rest);
    }
  });
  fold();
  return total.value();
}

template <class T>
void weigh(const Workers& workers, const Tensor<T>& x, const std::vector<Tensor<T>>& roots,
           const Tensor<T>& y) {
  WeighedBlock<T> block{RawAccess::address(x), {}, {}, {}};
  for (int k = 0; k < x.order(); ++k) {
    block.extents[k] = x.extents[k];
    block.strides[k] = x.strides[k];
    if (!roots[k].absent()) block.roots[k] = RawAccess::address(roots[k]);
  }
  const Modes layout = y.layout();
  std::vector<T> room;
  const WeighedRuns<T> runs(block, layout, room);
  constexpr Index grain = 8192;
  workers.split("pintuck::weigh", runs.runs(), ceil_div(grain, runs.length()),
                [&](int /*worker*/, Index begin, Index end) {
                  const Index length = runs.length();
                  const Index step = runs.step;
                  const T* weights = runs.weights();
                  runs.for_each(begin, end, [&](Index run, const T* from, double factor) {
                    T* to = RawAccess::address(y) + run * length;
                    const auto outer = static_cast<T>(factor);
                    if (step == 1) {
                      for (Index i = 0; i < length; ++i) to[i] = from[i] * (weights[i] * outer);
                    } else {
                      for (Index i = 0; i < length; ++i)
                        to[i] = from[i * step] * (weights[i] * outer);
                    }
                  });
                });
}

#define PINTUCK_INSTANTIATE(T)                                                           \
  template double weighed_squares(const WeighedBlock<T>&, const Modes&, std::vector<T>&, \
                                  Prefetcher&);                                          \
  template void weigh(const Workers&, const Tensor<T>&, const std::vector<Tensor<T>>&,   \
                      const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::host
