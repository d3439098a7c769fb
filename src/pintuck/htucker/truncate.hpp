#pragma once

// A tolerance here counts from the tensor that `t` approximates, so t's own error is part of it.

#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

template <class T>
HTuckerData<T> truncated(Device<T>& device, const HTuckerData<T>& t, const Target& target);

template <class T>
HTuckerData<T> from_tucker(Device<T>& device, const TuckerData<T>& t, const Target& target,
                           const Tree& tree);

}  // namespace pintuck::detail
