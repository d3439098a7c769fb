#pragma once

#include "pintuck/pintuck.hpp"
#include "support/bench.hpp"

namespace pintuck::test {

using Exec = Kokkos::DefaultExecutionSpace;

/// In device memory that it keeps alive.
template <class T = double>
TensorRef<T, Exec::memory_space> on_device(const Array& x, const Modes& layout = {}) {
  const Tensor<T> tensor = Bench<T>().put(x, layout);
  return {detail::RawAccess::address(tensor), tensor.extents, tensor.strides, tensor.owner};
}

template <class X>
Array array_of(const X& x) {
  return Bench<ScalarOf<X>>().get(detail::tensor_of<Exec>(x));
}

template <class Format>
Array reconstructed(const Format& t) {
  const auto out = on_device<typename Format::value_type>(Array(t.shape()));
  reconstruct(Exec(), t, out);
  return array_of(out);
}

}  // namespace pintuck::test
