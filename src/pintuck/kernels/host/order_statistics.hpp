#pragma once

#include "pintuck/core/shape.hpp"

namespace pintuck::detail::host {

/// Of the values times `sign`; infinity if there is none.
template <class T>
T least_above(T floor, const T* x, Index n, T sign);

template <class T>
Index count_equal(T value, const T* x, Index n);

}  // namespace pintuck::detail::host
