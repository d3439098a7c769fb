// Decompositions. Python holds the library's own, or builds one from a user's arrays.

#include "held.hpp"

namespace pintuck::python {
namespace {

template <class T>
nb::ndarray<nb::numpy> copy_of(const TensorRef<const T>& dense) {
  auto values = std::make_unique<std::vector<T>>(dense.data(), dense.data() + dense.size());
  values->reserve(1);
  T* data = values->data();
  const nb::capsule owner(values.release(),
                          [](void* all) noexcept { delete static_cast<std::vector<T>*>(all); });
  const std::vector<std::size_t> shape(dense.extents().begin(), dense.extents().end());
  return {data, shape.size(), shape.data(), owner, dense.strides().data(), nb::dtype<T>()};
}

/// The core and then the factors, of which one that is not stored has no entries.
template <class T>
nb::list arrays_of(const HostTucker<T>& t) {
  nb::list all;
  all.append(copy_of(t.core()));
  for (int k = 0; k < t.core().order(); ++k)
    all.append(copy_of(t.stores_factor(k)
                           ? TensorRef<const T>(t.factor(k).data(), {t.shape()[k], t.ranks()[k]})
                           : TensorRef<const T>(nullptr, {0, 0}, {1, 1})));
  return all;
}
template <class T>
nb::list arrays_of(const HostHTucker<T>& t) {
  nb::list all;
  for (int node = 0; node < t.tree().size(); ++node) all.append(copy_of(t.node(node)));
  return all;
}

template <class T>
std::string tree_text(const HostTucker<T>& /*t*/) {
  return "";
}
template <class T>
std::string tree_text(const HostHTucker<T>& t) {
  return t.tree().to_string();
}

/// An empty tree stands for the Tucker format.
Held assembled(const std::string& tree, const std::vector<Array>& arrays, const Report& report,
               const std::optional<Domain>& given) {
  const Domain domain = given.value_or(Domain());
  return made_by([&](const auto& exec) {
    std::optional<Held::Any> made;
    with_tensor(arrays.at(0), [&](const auto& first) {
      using T = ScalarOf<std::decay_t<decltype(first)>>;
      std::vector<TensorRef<T>> all;
      all.reserve(arrays.size());
      for (const Array& array : arrays) all.push_back(tensor_in<T>(array));
      if (tree.empty()) {
        made = HostTucker<T>(exec, first, std::vector(all.begin() + 1, all.end()), report, domain);
      } else {
        made = HostHTucker<T>(exec, Tree::parse(tree), all, report, domain);
      }
    });
    return *made;
  });
}

/// Calls work(execution space, decomposition).
template <class Work>
void with_format(const Held& held, const Work& work) {
  run([&](const auto& exec) { std::visit([&](const auto& t) { work(exec, t); }, held.any()); });
}

/// Of work(execution space, decomposition).
template <class Work>
Held result_of(const Held& held, const Work& work) {
  Held result;
  with_format(held, [&](const auto& exec, const auto& t) { result = Held(work(exec, t)); });
  return result;
}

template <class Format>
const Format& like(const Format& /*t*/, const Held& other) {
  return std::get<Format>(other.any());
}

template <class Exec, class Format>
auto in_tucker_format(const Exec& exec, const Format& t) {
  if constexpr (std::is_same_v<Format, HostTucker<typename Format::value_type>>) {
    return t;
  } else {
    return to_tucker(exec, t);
  }
}

Held load(const std::string& path) {
  using Any = Held::Any;
  return made_by([&](const auto& exec) {
    const Description found = Archive::open(Context(exec), path).description();
    if (found.format == "coded")
      throw Error("'" + path +
                  "' is a coded archive, which has no core and factors; pintuck.open reads it");
    // Floats might not hold small slices beside large ones.
    const bool in_floats = found.float32 && found.scaling.empty();
    if (found.tree)
      return in_floats ? Any(io::load_htucker<float>(exec, path))
                       : Any(io::load_htucker<double>(exec, path));
    return in_floats ? Any(io::load_tucker<float>(exec, path))
                     : Any(io::load_tucker<double>(exec, path));
  });
}

void add_held(nb::module_& m) {
  nb::class_<Held>(m, "Held")
      .def_prop_ro("shape", [](const Held& held) { return held.about().shape(); })
      .def_prop_ro("ranks", [](const Held& held) { return held.about().ranks(); })
      .def_prop_ro("report", [](const Held& held) { return held.about().report(); })
      .def_prop_ro("domain",
                   [](const Held& held) {
                     const Domain& domain = held.about().domain();
                     return domain.weights.empty() && domain.mask.empty() ? std::nullopt
                                                                          : std::optional(domain);
                   })
      .def_prop_ro("in_floats", [](const Held& held) { return held.any().index() % 2 == 1; })
      .def_prop_ro("tree",
                   [](const Held& held) {
                     return std::visit([](const auto& t) { return tree_text(t); }, held.any());
                   })
      .def("arrays", [](const Held& held) {
        return std::visit([](const auto& t) { return arrays_of(t); }, held.any());
      });
  m.def("assembled", assembled, nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
}

void add_algebra(nb::module_& m) {
  using Rounding = std::optional<Target>;
  m.def(
      "add",
      [](const Held& a, const Held& b, double weight, const Rounding& target) {
        return result_of(a, [&](const auto& exec, const auto& t) {
          return sum(exec, t, like(t, b), weight, target);
        });
      },
      nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "multiply",
      [](const Held& a, const Held& b, const Rounding& target) {
        return result_of(a, [&](const auto& exec, const auto& t) {
          return multiply(exec, t, like(t, b), target);
        });
      },
      nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "scale",
      [](const Held& a, double factor, const Rounding& target) {
        return result_of(
            a, [&](const auto& exec, const auto& t) { return scale(exec, t, factor, target); });
      },
      nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "concatenate",
      [](const std::vector<Held>& parts, int mode, const Rounding& target) {
        return result_of(parts.at(0), [&](const auto& exec, const auto& t) {
          std::vector all(1, t);
          for (std::size_t i = 1; i < parts.size(); ++i) all.push_back(like(t, parts[i]));
          return concatenate(exec, all, mode, target);
        });
      },
      nb::arg(), nb::arg(), nb::arg().none());
  m.def("slice", [](const Held& a, const std::vector<std::tuple<Index, Index, Index>>& ranges,
                    const Modes& dropped) {
    std::vector<Stride> strides;
    strides.reserve(ranges.size());
    for (const auto& [first, length, step] : ranges) strides.push_back({first, length, step});
    return result_of(a, [&](const auto& exec, const auto& t) {
      const auto part = slice(exec, t, strides);
      return dropped.empty() ? part : squeeze(exec, part, dropped);
    });
  });
  m.def("take", [](const Held& a, int mode, const Extents& indices) {
    return result_of(a,
                     [&](const auto& exec, const auto& t) { return take(exec, t, mode, indices); });
  });
  m.def("reduce", [](const Held& a, const std::string& how, const Modes& modes,
                     const Weights& weights, const Modes& dropped) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      const auto kept = how == "sum"    ? sum_along(exec, t, modes, weights)
                        : how == "mean" ? mean(exec, t, modes, weights)
                                        : variance(exec, t, modes, weights);
      return dropped.empty() ? kept : squeeze(exec, kept, dropped);
    });
  });
  m.def("ttm", [](const Held& a, int mode, const Array& matrix) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return ttm(exec, t, mode, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(matrix));
    });
  });
  m.def("with_weights", [](const Held& a, const Weights& weights) {
    return result_of(
        a, [&](const auto& exec, const auto& t) { return with_weights(exec, t, weights); });
  });
  m.def("completed", [](const Held& a) {
    return result_of(a, [](const auto& exec, const auto& t) { return completed(exec, t); });
  });
  m.def("inner", [](const Held& a, const Held& b) {
    double found = 0;
    with_format(a, [&](const auto& exec, const auto& t) { found = inner(exec, t, like(t, b)); });
    return found;
  });
  m.def("norm", [](const Held& a) {
    double found = 0;
    with_format(a, [&](const auto& exec, const auto& t) { found = norm(exec, t); });
    return found;
  });
}

}  // namespace

void add_formats(nb::module_& m) {
  add_held(m);
  add_algebra(m);
  m.def("load", load);
  m.def(
      "save",
      [](const Held& a, const std::string& path, bool overwrite, std::optional<double> tolerance) {
        with_format(a, [&](const auto& exec, const auto& t) {
          tolerance ? io::save(exec, t, path, Tolerance(*tolerance), overwrite)
                    : io::save(exec, t, path, overwrite);
        });
      },
      nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "entries",
      [](const Held& a,
         const nb::ndarray<const Index, nb::ndim<2>, nb::c_contig, nb::device::cpu>& points,
         const Writable& out) {
        const Kokkos::View<const Index**, Kokkos::LayoutRight, Kokkos::HostSpace> indices(
            points.data(), points.shape(0), points.shape(1));
        with_format(a, [&](const auto& exec, const auto& t) {
          entries(exec, t, indices, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(out));
        });
      },
      nb::arg(), nb::arg(), nb::arg().noconvert());
  m.def(
      "reconstruct",
      [](const Held& a, const Writable& out) {
        with_format(a, [&](const auto& exec, const auto& t) {
          reconstruct(exec, t, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(out));
        });
      },
      nb::arg(), nb::arg().noconvert());
  m.def("truncate", [](const Held& a, const Target& target) {
    return result_of(a, [&](const auto& exec, const auto& t) { return truncate(exec, t, target); });
  });
  m.def("to_tucker", [](const Held& a) {
    return result_of(a, [](const auto& exec, const auto& t) { return in_tucker_format(exec, t); });
  });
  m.def("to_htucker", [](const Held& a, const Target& target, const Tree& tree) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return to_htucker(exec, in_tucker_format(exec, t), target, tree);
    });
  });
  m.def("project", [](const Held& a, const Array& x, const Modes& free_modes) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return project(exec, in_tucker_format(exec, t),
                     tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(x), free_modes);
    });
  });
  m.def("refine", [](const Held& a, const Array& x, int sweeps) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return refine(exec, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(x),
                    in_tucker_format(exec, t), sweeps);
    });
  });
}

}  // namespace pintuck::python
