#pragma once

// What the parts of the compiled module share. pintuck/__init__.py is its interface.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "pintuck/io.hpp"
#include "runtime/runtime.hpp"

namespace pintuck::python {

namespace nb = nanobind;

using Array = nb::ndarray<nb::ro, nb::device::cpu>;
using Writable = nb::ndarray<nb::device::cpu>;

/// Calls start(wants_to_stop) without the GIL, and until Ctrl-C.
template <class Start>
void released(const Start& start) {
  try {
    const nb::gil_scoped_release others_may_run;
    start([] {
      const nb::gil_scoped_acquire for_signals;
      return PyErr_CheckSignals() != 0;
    });
  } catch (const runtime::Interrupted&) {
    throw nb::python_error();
  }
}

template <class Work>
void run(const Work& work) {
  released([&](const auto& wants_to_stop) { runtime::run(work, wants_to_stop); });
}

template <class Work>
void run_coder(std::size_t entries, const Work& work) {
  released([&](const auto& wants_to_stop) {
    runtime::run_coder(static_cast<Index>(entries), work, wants_to_stop);
  });
}

/// The array where it lies.
template <class T, class AnyArray>
TensorRef<T> tensor_in(const AnyArray& x) {
  if (x.dtype() != nb::dtype<T>())
    throw nb::type_error("the arrays must all hold float32, or all float64");
  return {static_cast<T*>(const_cast<void*>(static_cast<const void*>(x.data()))),
          Extents(x.shape_ptr(), x.shape_ptr() + x.ndim()),
          Extents(x.stride_ptr(), x.stride_ptr() + x.ndim())};
}

/// Calls work(tensor).
template <class AnyArray, class Work>
void with_tensor(const AnyArray& x, const Work& work) {
  x.dtype() == nb::dtype<float>() ? work(tensor_in<float>(x)) : work(tensor_in<double>(x));
}

void add_coding(nb::module_& m);
void add_decomposing(nb::module_& m);
void add_formats(nb::module_& m);
void add_history(nb::module_& m);

}  // namespace pintuck::python
