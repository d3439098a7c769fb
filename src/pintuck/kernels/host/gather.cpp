#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/loop_nest.hpp"

namespace pintuck::detail::host {

template <class T>
void copy_fibers(const Workers& workers, const FiberCopy<T>& copy) {
  const LoopNest nest = make_loop_nest(copy.from.extents, copy.from.strides, copy.to.strides);
  const T* from = RawAccess::address(copy.from);
  T* to = RawAccess::address(copy.to);
  const Index fibers = count(copy.from_starts);
  const Index length = nest.extent[0];
  const Index x_step = nest.x_stride[0];
  const Index y_step = nest.y_stride[0];
  // Strided fibers are read a few entries at a time across many fibers. The sample is sorted, so
  // these reads share pages and many cache misses are in flight at once.
  const Index stretch = std::abs(x_step) * Index{sizeof(T)} <= 512 ? length : 64 / Index{sizeof(T)};
  const Index stretches = ceil_div(length, stretch);
  const Index rows = nest.size / length * stretches;
  constexpr Index lookahead = 4;

  workers.split("pintuck::gather", rows * fibers, 2048 / stretch,
                [&](int /*worker*/, Index begin, Index end) {
                  for (Index row = begin / fibers; row * fibers < end; ++row) {
                    const Odometer outer(nest, 1, row / stretches);
                    const Index first = row % stretches * stretch;
                    const Index n = std::min(stretch, length - first);
                    const T* x = from + outer.x + first * x_step;
                    T* y = to + outer.y + first * y_step;
                    const Index last = std::min(fibers, end - row * fibers);
                    for (Index j = std::max<Index>(0, begin - row * fibers); j < last; ++j) {
                      const T* fiber = x + copy.from_starts[j];
                      const T* ahead = x + copy.from_starts[std::min(j + lookahead, last - 1)];
                      T* column = y + copy.to_starts[j];
                      if (x_step == 1 && y_step == 1) {
                        __builtin_prefetch(ahead);
                        std::copy_n(fiber, n, column);
                        continue;
                      }
                      for (Index i = 0; i < n; ++i) {
                        __builtin_prefetch(ahead + i * x_step, 0, 2);
                        column[i * y_step] = fiber[i * x_step];
                      }
                    }
                  }
                });
}

template void copy_fibers(const Workers&, const FiberCopy<float>&);
template void copy_fibers(const Workers&, const FiberCopy<double>&);

}  // namespace pintuck::detail::host
