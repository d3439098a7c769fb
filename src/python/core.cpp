#include "binding.hpp"
#include "build_info.hpp"

namespace pintuck::python {
namespace {

void add_errors(nb::module_& m) {
  const nb::exception<Error> error(m, "Error", PyExc_RuntimeError);
  const nb::exception<ToleranceNotMet> not_met(m, "ToleranceNotMet", error);
  nb::register_exception_translator([](const std::exception_ptr& thrown, void* /*unused*/) {
    try {
      std::rethrow_exception(thrown);
    } catch (const InvalidArgument& invalid) {
      PyErr_SetString(PyExc_ValueError, invalid.what());
    } catch (const NonFiniteValue& invalid) {
      PyErr_SetString(PyExc_ValueError, invalid.what());
    }
  });
}

void add_domain(nb::module_& m) {
  using Bits = nb::ndarray<const bool, nb::c_contig, nb::device::cpu>;
  nb::class_<Domain>(m, "Domain")
      .def(nb::new_(
               [](const Weights& weights, const Weights& roots, const std::optional<Bits>& bits) {
                 return new Domain{
                     weights,
                     bits ? Mask(Extents(bits->shape_ptr(), bits->shape_ptr() + bits->ndim()),
                                 std::vector<bool>(bits->data(), bits->data() + bits->size()))
                          : Mask(),
                     roots};
               }),
           nb::arg(), nb::arg(), nb::arg().none())
      .def_ro("weights", &Domain::weights)
      .def_ro("roots", &Domain::roots)
      .def("mask", [](const Domain& domain) -> std::optional<nb::ndarray<nb::numpy>> {
        if (domain.mask.empty()) return std::nullopt;
        using Bytes = std::vector<std::uint8_t>;
        auto bytes =
            std::make_unique<Bytes>(domain.mask.missing().begin(), domain.mask.missing().end());
        void* data = bytes->data();
        const nb::capsule owner(bytes.release(),
                                [](void* all) noexcept { delete static_cast<Bytes*>(all); });
        const std::vector<std::size_t> shape(domain.mask.shape().begin(),
                                             domain.mask.shape().end());
        return nb::ndarray<nb::numpy>(data, shape.size(), shape.data(), owner, nullptr,
                                      nb::dtype<bool>());
      });
}

void add_types(nb::module_& m) {
  nb::class_<Target>(m, "Target")
      .def(nb::new_([](std::optional<double> tolerance, const Extents& ranks) {
             return new Target(tolerance ? Target(Tolerance(*tolerance, ranks)) : Ranks(ranks));
           }),
           nb::arg("tolerance").none(), nb::arg("ranks"))
      .def_rw("best_effort", &Target::best_effort);
  nb::class_<Report>(m, "Report")
      .def(nb::init<>())
      .def_rw("relative_error", &Report::relative_error)
      .def_rw("error_record", &Report::error_record)
      .def_rw("error_in_scaled_units", &Report::error_in_scaled_units)
      .def_ro("tolerance_met", &Report::tolerance_met)
      .def_ro("error_is_estimate", &Report::error_is_estimate)
      .def_rw("evaluations", &Report::evaluations)
      .def_ro("error_is_bound", &Report::error_is_bound)
      .def_ro("error_from_original", &Report::error_from_original)
      .def_ro("singular_values", &Report::singular_values)
      .def_ro("rmse", &Report::rmse)
      .def_ro("max_error", &Report::max_error)
      .def_ro("bias", &Report::bias);
  nb::class_<Options>(m, "Options")
      .def(nb::init<>())
      .def("set_method", [](Options& options,
                            const std::string& name) { options.method = method_from_string(name); })
      .def_rw("seed", &Options::seed)
      .def_rw("samples", &Options::samples, nb::arg("samples").none())
      .def_rw("sample_counts", &Options::sample_counts)
      .def_rw("uncompressed", &Options::uncompressed)
      .def_rw("hooi_sweeps", &Options::hooi_sweeps)
      .def_rw("max_evaluations", &Options::max_evaluations)
      .def_rw("start_points", &Options::start_points)
      .def_rw("per_step", &Options::per_step)
      .def_rw("weights", &Options::weights)
      .def_rw("missing", &Options::missing)
      .def_rw("scaling", &Options::scaling)
      .def_rw("scales", &Options::scales)
      .def_rw("scale_mode", &Options::scale_mode)
      .def_rw("measure_error", &Options::measure_error);
  nb::class_<Tree>(m, "Tree")
      .def_static("balanced", &Tree::balanced)
      .def_static("linear", &Tree::linear)
      .def_static("parse", &Tree::parse)
      .def("__str__", [](const Tree& tree) { return tree.to_string(); });
}

}  // namespace
}  // namespace pintuck::python

NB_MODULE(_core, m) {  // NOLINT(performance-unnecessary-value-param)
  using namespace pintuck::python;
  m.attr("__version__") = PINTUCK_VERSION;
  add_errors(m);
  add_types(m);
  add_domain(m);
  add_coding(m);
  add_formats(m);
  add_decomposing(m);
  add_history(m);
}
