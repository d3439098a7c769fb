#pragma once

#include "pintuck/source/distributed_source.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/source/spread.hpp"

namespace pintuck::detail {

/// A spread tensor as the algorithms see their input.
template <class T>
class SpreadSource {
 public:
  SpreadSource(Device<T>& device, const Spread<T>& x) : local_(device, x.local) {
    if (x.tiling) joined_.emplace(local_, x.tiling);
  }
  Source<T>& get() { return joined_ ? static_cast<Source<T>&>(*joined_) : local_; }

 private:
  MemorySource<T> local_;
  std::optional<DistributedSource<T>> joined_;
};

}  // namespace pintuck::detail
