#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/micro_kernel.hpp"

namespace pintuck::detail::host {

template <class T>
void add_small_gram(Index rows, Index columns, const T* a, Index lead, T* sum) {
  // Each block of columns stays in the first-level cache while all register tiles read it.
  const Index block = std::max<Index>(1, 16384 / (rows * Index{sizeof(T)}));
  Prefetcher prefetcher;
  for (Index first = 0; first < columns; first += block) {
    const T* part = a + first * lead;
    LoopNest next;
    next.add(rows, 1, 0);
    next.add(block, lead, 0);
    next.pad(1);
    first + block < columns ? prefetcher.aim(part + block * lead, next, sizeof(T))
                            : prefetcher.stop();
    multiply<T>({part, part, sum, rows, rows, std::min(block, columns - first), lead, lead, 1, 1,
                 rows, true, false},
                prefetcher);
  }
}

template void add_small_gram(Index, Index, const float*, Index, float*);
template void add_small_gram(Index, Index, const double*, Index, double*);

}  // namespace pintuck::detail::host
