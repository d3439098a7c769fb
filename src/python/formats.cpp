// Decompositions. Python holds their arrays, and each call builds the library's object from them.

#include "result.hpp"

namespace pintuck::python {
namespace {

/// A tree, or empty text for the Tucker format; the nodes, or the core and then the factors; a
/// report.
using Parts = std::tuple<std::string, std::vector<Array>, Report>;
template <class Format, class Exec>
Format built(const Exec& exec, const Parts& parts) {
  using T = typename Format::value_type;
  const auto& [tree, arrays, report] = parts;
  std::vector<TensorRef<T>> tensors;
  for (const Array& array : arrays) tensors.push_back(tensor_in<T>(array));
  if constexpr (std::is_same_v<Format, HostTucker<T>>) {
    return {exec, tensors.at(0), std::vector(tensors.begin() + 1, tensors.end()), report};
  } else {
    return {exec, Tree::parse(tree), tensors, report};
  }
}

/// Calls work(execution space, decomposition).
template <class Work>
void with_format(const Parts& parts, const Work& work) {
  const bool narrow = std::get<1>(parts).at(0).dtype() == nb::dtype<float>();
  run([&](const auto& exec) {
    if (std::get<0>(parts).empty())
      return narrow ? work(exec, built<HostTucker<float>>(exec, parts))
                    : work(exec, built<HostTucker<double>>(exec, parts));
    narrow ? work(exec, built<HostHTucker<float>>(exec, parts))
           : work(exec, built<HostHTucker<double>>(exec, parts));
  });
}

/// Of work(execution space, decomposition).
template <class Work>
nb::tuple result_of(const Parts& parts, const Work& work) {
  Result result;
  with_format(parts, [&](const auto& exec, const auto& t) { result.take(work(exec, t)); });
  return result.release();
}

template <class Exec, class Format>
Format like(const Exec& exec, const Format& /*t*/, const Parts& parts) {
  return built<Format>(exec, parts);
}

template <class Exec, class Format>
auto in_tucker_format(const Exec& exec, const Format& t) {
  if constexpr (std::is_same_v<Format, HostTucker<typename Format::value_type>>) {
    return t;
  } else {
    return to_tucker(exec, t);
  }
}

nb::tuple decompose(const Array& x, const Target& target, const std::optional<Tree>& tree,
                    const Options& options, bool has_holes) {
  Result result;
  run([&](const auto& exec) {
    if (has_holes)
      return tree
                 ? result.take(htucker_of_valid(exec, tensor_in<double>(x), target, *tree, options))
                 : result.take(tucker_of_valid(exec, tensor_in<double>(x), target, options));
    with_tensor(x, [&](const auto& tensor) {
      tree ? result.take(htucker(exec, tensor, target, *tree, options))
           : result.take(tucker(exec, tensor, target, options));
    });
  });
  return result.release();
}

nb::tuple load(const std::string& path) {
  Result result;
  run([&](const auto& exec) {
    const Description found = Archive::open(Context(exec), path).description();
    if (found.format == "coded")
      throw Error("'" + path +
                  "' is a coded archive, which has no core and factors; pintuck.open reads it");
    if (found.tree)
      return found.float32 ? result.take(io::load_htucker<float>(exec, path))
                           : result.take(io::load_htucker<double>(exec, path));
    found.float32 ? result.take(io::load_tucker<float>(exec, path))
                  : result.take(io::load_tucker<double>(exec, path));
  });
  return result.release();
}

void add_algebra(nb::module_& m) {
  using Rounding = std::optional<Target>;
  m.def(
      "add",
      [](const Parts& a, const Parts& b, double weight, const Rounding& target) {
        return result_of(a, [&](const auto& exec, const auto& t) {
          return sum(exec, t, like(exec, t, b), weight, target);
        });
      },
      nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "multiply",
      [](const Parts& a, const Parts& b, const Rounding& target) {
        return result_of(a, [&](const auto& exec, const auto& t) {
          return multiply(exec, t, like(exec, t, b), target);
        });
      },
      nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "scale",
      [](const Parts& a, double factor, const Rounding& target) {
        return result_of(
            a, [&](const auto& exec, const auto& t) { return scale(exec, t, factor, target); });
      },
      nb::arg(), nb::arg(), nb::arg().none());
  m.def(
      "concatenate",
      [](const std::vector<Parts>& parts, int mode, const Rounding& target) {
        return result_of(parts.at(0), [&](const auto& exec, const auto& t) {
          std::vector all(1, t);
          for (std::size_t i = 1; i < parts.size(); ++i) all.push_back(like(exec, t, parts[i]));
          return concatenate(exec, all, mode, target);
        });
      },
      nb::arg(), nb::arg(), nb::arg().none());
  m.def("slice", [](const Parts& a, const std::vector<std::tuple<Index, Index, Index>>& ranges,
                    const Modes& dropped) {
    std::vector<Stride> strides;
    strides.reserve(ranges.size());
    for (const auto& [first, length, step] : ranges) strides.push_back({first, length, step});
    return result_of(a, [&](const auto& exec, const auto& t) {
      const auto part = slice(exec, t, strides);
      return dropped.empty() ? part : squeeze(exec, part, dropped);
    });
  });
  m.def("reduce", [](const Parts& a, const std::string& how, const Modes& modes,
                     const Weights& weights, const Modes& dropped) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      const auto kept = how == "sum"    ? sum_along(exec, t, modes, weights)
                        : how == "mean" ? mean(exec, t, modes, weights)
                                        : variance(exec, t, modes, weights);
      return dropped.empty() ? kept : squeeze(exec, kept, dropped);
    });
  });
  m.def("ttm", [](const Parts& a, int mode, const Array& matrix) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return ttm(exec, t, mode, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(matrix));
    });
  });
  m.def("inner", [](const Parts& a, const Parts& b) {
    double found = 0;
    with_format(a,
                [&](const auto& exec, const auto& t) { found = inner(exec, t, like(exec, t, b)); });
    return found;
  });
  m.def("norm", [](const Parts& a) {
    double found = 0;
    with_format(a, [&](const auto& exec, const auto& t) { found = norm(exec, t); });
    return found;
  });
}

}  // namespace

void add_formats(nb::module_& m) {
  add_algebra(m);
  m.def("decompose", decompose, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
  m.def("load", load);
  m.def("save", [](const Parts& a, const std::string& path, bool overwrite) {
    with_format(a, [&](const auto& exec, const auto& t) { io::save(exec, t, path, overwrite); });
  });
  m.def(
      "reconstruct",
      [](const Parts& a, const Writable& out) {
        with_format(a, [&](const auto& exec, const auto& t) {
          reconstruct(exec, t, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(out));
        });
      },
      nb::arg(), nb::arg().noconvert());
  m.def("truncate", [](const Parts& a, const Target& target) {
    return result_of(a, [&](const auto& exec, const auto& t) { return truncate(exec, t, target); });
  });
  m.def("to_tucker", [](const Parts& a) {
    return result_of(a, [](const auto& exec, const auto& t) { return in_tucker_format(exec, t); });
  });
  m.def("to_htucker", [](const Parts& a, const Target& target, const Tree& tree) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return to_htucker(exec, in_tucker_format(exec, t), target, tree);
    });
  });
  m.def("project", [](const Parts& a, const Array& x, const Modes& free_modes) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return project(exec, in_tucker_format(exec, t),
                     tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(x), free_modes);
    });
  });
  m.def("refine", [](const Parts& a, const Array& x, int sweeps) {
    return result_of(a, [&](const auto& exec, const auto& t) {
      return refine(exec, tensor_in<ScalarOf<std::decay_t<decltype(t)>>>(x),
                    in_tucker_format(exec, t), sweeps);
    });
  });
}

}  // namespace pintuck::python
