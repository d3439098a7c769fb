#pragma once

#include <list>
#include <memory>
#include <mutex>

#include "pintuck/core/kokkos_compat.hpp"
#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// What calls on a GPU leave for the next, until Kokkos is finalised. Pinned memory, a handle of
/// BLAS and a large allocation each take as long to make as a small decomposition.
template <class Resource>
class Spares {
 public:
  /// A spare of this size on the instance's GPU, or else make(). No work may still use it when the
  /// last owner lets go.
  template <class Exec, class Make>
  static std::shared_ptr<Resource> take(const Exec& exec, Index bytes, const Make& make) {
    Spare spare{gpu_number(exec), bytes, nullptr};
    {
      const std::lock_guard lock(shelf().mutex);
      std::list<Spare>& all = shelf().spares;
      const auto found = std::find_if(all.begin(), all.end(), [&](const Spare& other) {
        return other.gpu == spare.gpu && other.bytes == bytes;
      });
      if (found != all.end()) {
        spare = *found;
        all.erase(found);
      }
    }
    if (!spare.resource) spare.resource = make();
    return {spare.resource.get(), [spare](Resource* /*resource*/) { keep(spare); }};
  }

 private:
  struct Spare {
    int gpu;
    Index bytes;
    std::shared_ptr<Resource> resource;
  };
  struct Shelf {
    std::mutex mutex;
    std::list<Spare> spares;  ///< the newest first
    bool is_hooked = false;
  };

  static Shelf& shelf() {
    // Never destroyed: a program that does not finalise Kokkos has lost its GPU by then.
    static Shelf& only = *new Shelf;
    return only;
  }

  static void keep(const Spare& spare) {
    constexpr Index most_bytes = Index{256} << 20;
    if (spare.bytes > most_bytes || !Kokkos::is_initialized()) return;
    const std::lock_guard lock(shelf().mutex);
    if (!std::exchange(shelf().is_hooked, true)) {
      Kokkos::push_finalize_hook([] {
        shelf().spares.clear();
        shelf().is_hooked = false;
      });
    }
    shelf().spares.push_front(spare);
    Index bytes = 0;
    shelf().spares.remove_if([&](const Spare& old) { return (bytes += old.bytes) > most_bytes; });
  }
};

}  // namespace pintuck::detail
