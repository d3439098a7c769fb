#pragma once

#include <algorithm>
#include <map>

#include "pintuck/core/tensor.hpp"

namespace pintuck::detail {

/// Buffers cut from a few large slabs. On a GPU, allocating takes as long as several kernels, and
/// freeing waits for the whole device. A piece may be used again at once, since one instance runs
/// its work in order.
template <class T>
class Arena {
 public:
  /// Every piece starts where BLAS likes it.
  static Index padded(Index entries) {
    constexpr Index alignment = 256 / sizeof(T);
    return ceil_div(std::max<Index>(entries, 1), alignment) * alignment;
  }

  void add(const Tensor<T>& slab) {
    slabs_.push_back(std::make_shared<Slab>(Slab{slab, {{0, slab.size()}}}));
  }
  /// From the smallest gap that fits; absent if none does.
  Tensor<T> take(Index entries) {
    const Index size = padded(entries);
    std::shared_ptr<Slab> slab;
    std::pair<Index, Index> best;
    for (const std::shared_ptr<Slab>& candidate : slabs_) {
      for (const auto& gap : candidate->gaps) {
        if (gap.second < size || (slab && gap.second >= best.second)) continue;
        slab = candidate;
        best = gap;
      }
    }
    if (!slab) return {};
    slab->gaps.erase(best.first);
    if (best.second > size) slab->gaps[best.first + size] = best.second - size;
    const std::shared_ptr<void> owner(slab.get(), [slab, start = best.first, size](void* /*slab*/) {
      slab->give_back(start, size);
    });
    return {slab->memory.data + best.first, {entries}, {1}, owner};
  }
  Index capacity() const {
    Index entries = 0;
    for (const std::shared_ptr<Slab>& slab : slabs_) entries += slab->memory.size();
    return entries;
  }
  void drop_empty_slabs() {
    const auto is_empty = [](const std::shared_ptr<Slab>& slab) { return slab.use_count() == 1; };
    slabs_.erase(std::remove_if(slabs_.begin(), slabs_.end(), is_empty), slabs_.end());
  }

 private:
  struct Slab {
    Tensor<T> memory;
    std::map<Index, Index> gaps;  ///< their sizes, by their starts

    void give_back(Index start, Index size) {
      const auto next = gaps.lower_bound(start);
      const auto before = next == gaps.begin() ? gaps.end() : std::prev(next);
      if (next != gaps.end() && next->first == start + size) size += gaps.extract(next).mapped();
      const bool joins = before != gaps.end() && before->first + before->second == start;
      (joins ? before->second : gaps[start]) += size;
    }
  };

  std::vector<std::shared_ptr<Slab>> slabs_;
};

}  // namespace pintuck::detail
