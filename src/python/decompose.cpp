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

/// Such as Ctrl-C, which says nothing of an entry, so that none is looked for.
struct NoFailure {
  std::exception_ptr thrown;
};

/// f(indices) returns contiguous doubles. name(exception, text) tells where it has failed.
Held of_a_function(nb::handle f, nb::handle name, const Extents& shape, const Target& target,
                   const std::optional<Tree>& tree, Options options, nb::handle progress) {
  if (!progress.is_none())
    options.progress = [&](double passes) { in_python([&] { progress(passes); }); };
  const auto tensor = batched_tensor<double>(shape, [&](const auto& indices, const auto& values) {
    in_python([&] {
      try {
        // The cast copies them, so the function may keep or change its argument.
        nb::object points = nb::ndarray<nb::numpy, Index>(const_cast<Index*>(indices.data()),
                                                          {indices.extent(0), indices.extent(1)})
                                .cast(nb::rv_policy::copy);
        const auto found =
            nb::cast<nb::ndarray<const double, nb::c_contig, nb::device::cpu>>(f(points));
        std::copy_n(found.data(), values.size(), values.data());
      } catch (const nb::python_error& error) {
        if (error.matches(PyExc_Exception)) throw;
        throw NoFailure{std::current_exception()};
      }
    });
  });
  try {
    return made_by([&](const auto& exec) {
      return tree ? Held::Any(htucker(exec, tensor, target, *tree, options))
                  : Held::Any(tucker(exec, tensor, target, options));
    });
  } catch (const NoFailure& other) {
    std::rethrow_exception(other.thrown);
  } catch (const FunctionFailed& failed) {
    try {
      std::rethrow_if_nested(failed);
    } catch (const nb::python_error& own) {
      const std::string message = failed.what();
      name(own.value(), message.substr(0, message.find(':')));
      throw;
    }
    throw;
  }
}

}  // namespace

void add_decomposing(nb::module_& m) {
  m.def("decompose_function", of_a_function, nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg().none(), nb::arg(), nb::arg().none());
  m.def("decompose", of_an_array, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(),
        nb::arg().none());
  m.def("decompose_panels", of_panels, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg().none(), nb::arg(), nb::arg());
}

}  // namespace pintuck::python
