#pragma once

#include <algorithm>
#include <memory>
#include <new>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail::host {

/// Zeros that start on a cache line, so that no vector of them lies in two.
template <class T>
class Aligned {
 public:
  explicit Aligned(Index size)
      : values_(static_cast<T*>(::operator new(size * sizeof(T), cache_line))) {
    std::fill_n(values_.get(), size, T{});
  }
  T* data() const { return values_.get(); }
  T& operator[](Index i) const { return values_.get()[i]; }

 private:
  static constexpr std::align_val_t cache_line{64};
  struct Free {
    void operator()(T* values) const { ::operator delete(values, cache_line); }
  };
  std::unique_ptr<T, Free> values_;
};

}  // namespace pintuck::detail::host
