#include "pintuck/backend/huge_pages.hpp"

#include <sys/mman.h>
#include <array>
#include <atomic>
#include <cstdlib>

#include "pintuck/kernels/host/kernels.hpp"

namespace pintuck::detail {
namespace {

/// Takes no lock, which a fork could leave held.
class IdleBuffers {
 public:
  IdleBuffers() = default;
  IdleBuffers(const IdleBuffers&) = delete;
  IdleBuffers& operator=(const IdleBuffers&) = delete;
  ~IdleBuffers() {
    for (std::atomic<char*>& slot : slots_) release(slot.exchange(nullptr));
  }

  /// A buffer is known by its address plus its number of pages, which fits the low bits.
  static Index pages_of(const char* tagged) {
    return static_cast<Index>(reinterpret_cast<std::uintptr_t>(tagged) % huge_page);
  }

  /// The smallest that is large enough and not wasteful, or null.
  char* take(Index pages) {
    std::atomic<char*>* best = nullptr;
    char* found = nullptr;
    for (std::atomic<char*>& slot : slots_) {
      char* const tagged = slot;
      const Index size = pages_of(tagged);
      if (size < pages || size > 2 * pages || (best != nullptr && size >= pages_of(found)))
        continue;
      best = &slot;
      found = tagged;
    }
    return best != nullptr && best->compare_exchange_strong(found, nullptr) ? found : nullptr;
  }

  /// The oldest make room.
  void keep(char* tagged) {
    const Index pages = pages_of(tagged);
    if (!lend_to_the_system(tagged - pages, pages)) return release(tagged);
    const std::size_t newest = next_++;
    release(slots_[newest % slots_.size()].exchange(tagged));
    Index held = 0;
    for (std::size_t age = 0; age < slots_.size(); ++age) {
      std::atomic<char*>& slot = slots_[(newest - age) % slots_.size()];
      held += pages_of(slot);
      if (held > most_pages) release(slot.exchange(nullptr));
    }
  }

  static constexpr Index most_pages = 128;

 private:
  static bool lend_to_the_system([[maybe_unused]] char* address, [[maybe_unused]] Index pages) {
#ifdef MADV_FREE
    return madvise(address, pages * huge_page, MADV_FREE) == 0;
#else
    return false;
#endif
  }
  static void release(char* tagged) { std::free(tagged - pages_of(tagged)); }

  std::array<std::atomic<char*>, most_pages> slots_{};
  std::atomic<std::size_t> next_ = 0;
};

IdleBuffers idle_buffers;

}  // namespace

std::shared_ptr<void> take_huge_pages(Index pages, bool recycles) {
  recycles = recycles && pages <= IdleBuffers::most_pages;
  char* tagged = recycles ? idle_buffers.take(pages) : nullptr;
  if (tagged == nullptr) {
    auto* const fresh = static_cast<char*>(std::aligned_alloc(huge_page, pages * huge_page));
    if (fresh == nullptr) return nullptr;
    host::prefer_huge_pages(fresh, pages * huge_page);
    if (!recycles) return {fresh, &std::free};
    tagged = fresh + pages;
  }
  return {tagged - IdleBuffers::pages_of(tagged), [tagged](void*) { idle_buffers.keep(tagged); }};
}

}  // namespace pintuck::detail
