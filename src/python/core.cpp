// The compiled part of the Python package. pintuck/__init__.py is its interface.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "pintuck/chunks.hpp"
#include "pintuck/io.hpp"
#include "runtime/runtime.hpp"

namespace nb = nanobind;

namespace pintuck::python {
namespace {

using Array = nb::ndarray<nb::ro, nb::device::cpu>;
using Writable = nb::ndarray<nb::device::cpu>;
using Buffer = nb::ndarray<const std::uint8_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

/// Without the GIL, and until Ctrl-C.
template <class Work>
void run(const Work& work) {
  try {
    const nb::gil_scoped_release others_may_run;
    runtime::run(work, [] {
      const nb::gil_scoped_acquire for_signals;
      return PyErr_CheckSignals() != 0;
    });
  } catch (const runtime::Interrupted&) {
    throw nb::python_error();
  }
}

/// Calls work(execution space, tensor) on the array where it lies.
template <class AnyArray, class Work>
void with_tensor(const AnyArray& x, const Work& work) {
  const Extents shape(x.shape_ptr(), x.shape_ptr() + x.ndim());
  const Extents strides(x.stride_ptr(), x.stride_ptr() + x.ndim());
  void* data = const_cast<void*>(x.data());
  const bool narrow = x.dtype() == nb::dtype<float>();
  if (!narrow && x.dtype() != nb::dtype<double>())
    throw nb::type_error("the array must hold float32 or float64");
  run([&](const auto& exec) {
    if (narrow) return work(exec, TensorRef<float>(static_cast<float*>(data), shape, strides));
    work(exec, TensorRef<double>(static_cast<double*>(data), shape, strides));
  });
}

/// A copy of a dense tensor that outlives Kokkos, and becomes a NumPy array once the GIL is back.
class Numbers {
 public:
  template <class T>
  Numbers(const T* data, const Extents& extents, Extents strides)
      : shape_(extents.begin(), extents.end()),
        strides_(std::move(strides)),
        type_(nb::dtype<T>()) {
    std::size_t size = 1;
    for (const std::size_t extent : shape_) size *= extent;
    bytes_ = std::make_unique<std::vector<char>>(reinterpret_cast<const char*>(data),
                                                 reinterpret_cast<const char*>(data + size));
  }
  template <class T>
  explicit Numbers(const TensorRef<const T>& x) : Numbers(x.data(), x.extents(), x.strides()) {}

  nb::ndarray<nb::numpy> release() {
    void* data = bytes_->data();
    const nb::capsule owner(bytes_.release(), [](void* held) noexcept {
      delete static_cast<std::vector<char>*>(held);
    });
    return {data, shape_.size(), shape_.data(), owner, strides_.data(), type_};
  }

 private:
  std::vector<std::size_t> shape_;
  Extents strides_;
  nb::dlpack::dtype type_;
  std::unique_ptr<std::vector<char>> bytes_;
};

nb::tuple released(std::vector<Numbers>& arrays, const Report& report) {
  nb::list list;
  for (Numbers& array : arrays) list.append(array.release());
  return nb::make_tuple(list, report);
}

Target target_of(const std::string& kind, double value, const Extents& ranks) {
  if (kind == "tol") return Tolerance(value, ranks);
  if (kind == "rmse") return Rmse(value);
  if (kind == "psnr") return Psnr(value);
  if (kind == "max_error") return MaxError(value);
  return Ranks(ranks);
}

Options options_of(const std::string& method, std::uint64_t seed) {
  Options options;
  options.method = method_from_string(method);
  options.seed = seed;
  return options;
}

nb::bytes encode_array(const Array& x, const Target& target) {
  std::vector<std::byte> stream;
  with_tensor(x,
              [&](const auto& exec, const auto& tensor) { stream = encode(exec, tensor, target); });
  return nb::bytes(stream.data(), stream.size());
}

void decode_into(const Buffer& stream, const Writable& out) {
  with_tensor(out, [&](const auto& exec, const auto& tensor) {
    decode(exec, reinterpret_cast<const std::byte*>(stream.data()), stream.size(), tensor);
  });
}

/// The core, and then the factors.
nb::tuple tucker_of(const Array& x, const Target& target, const std::string& method,
                    std::uint64_t seed) {
  std::vector<Numbers> arrays;
  Report report;
  with_tensor(x, [&](const auto& exec, const auto& tensor) {
    const auto t = tucker(exec, tensor, target, options_of(method, seed));
    arrays.emplace_back(t.core());
    for (int k = 0; k < tensor.order(); ++k)
      arrays.emplace_back(t.factor(k).data(), Extents{t.shape()[k], t.ranks()[k]},
                          Extents{1, t.shape()[k]});
    report = t.report();
  });
  return released(arrays, report);
}

nb::tuple htucker_of(const Array& x, const Target& target, const Tree& tree,
                     const std::string& method, std::uint64_t seed) {
  std::vector<Numbers> arrays;
  Report report;
  with_tensor(x, [&](const auto& exec, const auto& tensor) {
    const auto t = htucker(exec, tensor, target, tree, options_of(method, seed));
    for (int node = 0; node < tree.size(); ++node) arrays.emplace_back(t.node(node));
    report = t.report();
  });
  return released(arrays, report);
}

/// Its memory and its files are used, and given back, on the thread that does the work.
class OpenArchive {
 public:
  explicit OpenArchive(const std::string& path) {
    run([&](const auto& exec) {
      archive_ = std::make_unique<Archive>(Archive::open(Context(exec), path));
    });
  }
  OpenArchive(const OpenArchive&) = delete;
  OpenArchive& operator=(const OpenArchive&) = delete;
  ~OpenArchive() {
    const nb::gil_scoped_release others_may_run;
    runtime::run([&](const auto& /*exec*/) { archive_.reset(); });
  }

  const Description& description() const { return archive_->description(); }
  void read(const Writable& out, const Extents& offsets) const {
    with_tensor(
        out, [&](const auto& exec, const auto& tensor) { archive_->read(exec, tensor, offsets); });
  }

 private:
  std::unique_ptr<Archive> archive_;
};

void add_types(nb::module_& m) {
  const nb::exception<Error> error(m, "Error", PyExc_RuntimeError);
  nb::register_exception_translator([](const std::exception_ptr& thrown, void* /*unused*/) {
    try {
      std::rethrow_exception(thrown);
    } catch (const InvalidArgument& invalid) {
      PyErr_SetString(PyExc_ValueError, invalid.what());
    } catch (const NonFiniteValue& invalid) {
      PyErr_SetString(PyExc_ValueError, invalid.what());
    }
  });
  nb::class_<Target>(m, "Target")
      .def(nb::new_([](const std::string& kind, double value, const Extents& ranks) {
        return new Target(target_of(kind, value, ranks));
      }));
  nb::class_<Report>(m, "Report")
      .def_ro("relative_error", &Report::relative_error)
      .def_ro("error_is_bound", &Report::error_is_bound)
      .def_ro("rmse", &Report::rmse)
      .def_ro("max_error", &Report::max_error);
  nb::class_<Tree>(m, "Tree")
      .def_static("balanced", &Tree::balanced)
      .def_static("linear", &Tree::linear)
      .def_static("parse", &Tree::parse)
      .def("__str__", [](const Tree& tree) { return tree.to_string(); });
  nb::class_<OpenArchive>(m, "Archive")
      .def(nb::init<const std::string&>())
      .def_prop_ro("shape", [](const OpenArchive& a) { return a.description().shape; })
      .def_prop_ro("float32", [](const OpenArchive& a) { return a.description().float32; })
      .def_prop_ro("dimensions", [](const OpenArchive& a) { return a.description().dimensions; })
      .def_prop_ro("report", [](const OpenArchive& a) { return a.description().report; })
      .def("read", &OpenArchive::read, nb::arg("out").noconvert(), nb::arg("offsets"));
  nb::class_<Series>(m, "Series")
      .def(nb::init<const std::string&, const Target&>())
      .def("append",
           [](Series& series, const Array& x) {
             with_tensor(
                 x, [&](const auto& exec, const auto& tensor) { series.append(exec, tensor); });
           })
      .def("flush", [](Series& series) { run([&](const auto& /*exec*/) { series.flush(); }); })
      .def("steps", &Series::steps);
}

}  // namespace
}  // namespace pintuck::python

NB_MODULE(_core, m) {  // NOLINT(performance-unnecessary-value-param)
  using namespace pintuck::python;
  add_types(m);
  m.attr("FILTER_ID") = pintuck::hdf5_filter_id;
  m.def("encode", encode_array);
  m.def("decode", decode_into, nb::arg("stream"), nb::arg("out").noconvert());
  m.def("inspect", [](const Buffer& stream) {
    const auto info =
        pintuck::inspect(reinterpret_cast<const std::byte*>(stream.data()), stream.size());
    return std::pair(info.shape, info.float32);
  });
  m.def("tucker", tucker_of);
  m.def("htucker", htucker_of);
}
