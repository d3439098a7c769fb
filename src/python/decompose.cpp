// From Python's arrays to a decomposition.

#include "held.hpp"

namespace pintuck::python {
namespace {

/// Python code runs on the thread that made the call, as its libraries and Ctrl-C expect.
template <class Work>
void in_python(const Work& work) {
  runtime::Worker::ask_the_caller([&] {
    const nb::gil_scoped_acquire for_the_call;
    work();
  });
}

Held of_an_array(const Array& x, const Target& target, const std::optional<Tree>& tree,
                 Options options, nb::handle progress) {
  if (!progress.is_none())
    options.progress = [&](double passes) { in_python([&] { progress(passes); }); };
  return made_by([&](const auto& exec) {
    std::optional<Held::Any> made;
    with_tensor(x, [&](const auto& tensor) {
      made = tree ? Held::Any(htucker(exec, tensor, target, *tree, options))
                  : Held::Any(tucker(exec, tensor, target, options));
    });
    return *made;
  });
}

/// read(offsets, extents) returns a block as contiguous doubles.
Held of_panels(nb::handle read, const Extents& shape, const Extents& chunk, bool in_floats,
               const Target& target, const std::optional<Tree>& tree, const Options& options,
               Index memory) {
  const auto reader = [&](const Extents& offsets, const Extents& extents, double* out) {
    in_python([&] {
      const auto block = nb::cast<nb::ndarray<const double, nb::c_contig, nb::device::cpu>>(
          read(offsets, extents));
      if (Extents(block.shape_ptr(), block.shape_ptr() + block.ndim()) != extents)
        throw Error("the array has given a block of another shape than was asked for");
      std::copy_n(block.data(), block.size(), out);
    });
  };
  return made_by([&](const auto& exec) {
    const Input input(shape, reader, chunk);
    const auto in = [&](auto scalar) {
      using T = decltype(scalar);
      return tree ? Held::Any(io::htucker<T>(exec, input, target, *tree, options, memory))
                  : Held::Any(io::tucker<T>(exec, input, target, options, memory));
    };
    return in_floats ? in(0.0F) : in(0.0);
  });
}

}  // namespace

void add_decomposing(nb::module_& m) {
  m.def("decompose", of_an_array, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(),
        nb::arg().none());
  m.def("decompose_panels", of_panels, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg().none(), nb::arg(), nb::arg());
}

}  // namespace pintuck::python
