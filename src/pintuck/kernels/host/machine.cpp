#include <sys/mman.h>

#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/micro_kernel.hpp"

namespace pintuck::detail::host {

template <class T>
DeviceTraits traits(int workers) {
  constexpr Index kilobyte = 1024;
  DeviceTraits result;
  result.workers = workers;
  result.lanes = vector_lanes<T>();
  // Fusing one more mode gains more than spilling into the last-level cache loses.
  result.tile_bytes = 512 * kilobyte;
  result.slab_bytes = 2048 * kilobyte * workers;
  return result;
}

template DeviceTraits traits<float>(int);
template DeviceTraits traits<double>(int);

void prefer_huge_pages([[maybe_unused]] void* address, [[maybe_unused]] Index bytes) {
#ifdef MADV_HUGEPAGE
  constexpr Index huge_page = Index{1} << 21;
  const auto past_boundary =
      static_cast<Index>(reinterpret_cast<std::uintptr_t>(address) % huge_page);
  const Index skipped = (huge_page - past_boundary) % huge_page;
  const Index length = (bytes - skipped) / huge_page * huge_page;
  if (length > 0) madvise(static_cast<char*>(address) + skipped, length, MADV_HUGEPAGE);
#endif
}

}  // namespace pintuck::detail::host
