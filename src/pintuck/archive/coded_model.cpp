#include "pintuck/archive/coded_model.hpp"

#include "pintuck/algebra/parts.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {
namespace {

CodingPlan coder_on(Device<double>& host) {
  const host::Workers workers = host.all_host_threads();
  return CodingPlan(
      {[=](const Tuning& tuning) { return make_cpu_device<float>(workers, tuning); },
       [=](const Tuning& tuning) { return make_cpu_device<double>(workers, tuning); }});
}

void scale_slices(Device<double>& host, Combine how, const std::vector<double>& scales,
                  const Tensor<double>& x) {
  if (scales.empty()) return;
  HostMatrix row(1, count(scales));
  row.values = scales;
  Tensor<double> spread = host.to_device("pintuck::scales", row);
  spread.extents = x.extents;
  spread.strides.assign(x.order(), 0);
  spread.strides.back() = 1;
  host.combine(how, 1, spread, x);
}

/// An array, and by how much an error in each of its slices moves the tensor.
struct WeighedArray {
  std::string name;
  Tensor<double>* values;
  std::vector<double> weights;
};

std::vector<WeighedArray> weighed_arrays(Device<double>& host, TuckerData<double>& t) {
  std::vector<WeighedArray> all{{"core", &t.core, {}}};
  for (int k = 0; k < count(t.shape); ++k) {
    if (t.factors[k].absent()) continue;
    const PendingSums squares = host.slice_norms(t.core, k);
    host.fence();
    all.push_back({text("factors/", k), &t.factors[k], {}});
    for (Index j = 0; j < t.ranks()[k]; ++j)
      all.back().weights.push_back(std::sqrt(squares[j].value()));
  }
  return all;
}

/// A truncation has left each node in its singular vectors.
std::vector<WeighedArray> weighed_arrays(Device<double>& /*host*/, HTuckerData<double>& t) {
  std::vector<WeighedArray> all;
  for (int node = 0; node < t.tree.size(); ++node) {
    all.push_back({text("nodes/", node), &t.nodes[node],
                   node == 0 ? std::vector<double>() : t.report.singular_values[node - 1]});
    all.back().weights.resize(t.rank(node), node == 0 ? 1 : 0);
  }
  return all;
}

struct Displacement {
  double distance;
  double outside;  ///< the part of it that leaves the span of the old bases
};

/// From residuals, mode by mode, so that nothing cancels.
Displacement displacement(Device<double>& host, const TuckerData<double>& old,
                          const TuckerData<double>& moved) {
  const std::vector<Tensor<double>> overlaps = overlaps_of(host, old, moved);
  Tensor<double> core = moved.core;
  double outside = 0;
  for (int k = 0; k < count(old.shape); ++k) {
    if (overlaps[k].absent()) continue;
    if (!old.factors[k].absent()) {
      const Tensor<double> rest = matrix_product(host, old.factors[k], overlaps[k]);
      host.combine(Combine::add, -1, explicit_factor(host, moved, k), rest);
      outside += host.squared_norm(ttm(host, core, k, thin_qr(host, rest).r));
    }
    core = ttm(host, core, k, overlaps[k]);
  }
  return {std::sqrt(outside + host.compare(old.core, core, 1).squared_distance),
          std::sqrt(outside)};
}

Displacement displacement(Device<double>& host, const HTuckerData<double>& old,
                          const HTuckerData<double>& moved) {
  const double distance = norm(host, unchecked_sum(host, old, moved, -1));
  return {distance, distance};
}

/// `t` is scaled near 1, and becomes what the arrays decode to.
template <class Data>
CodedArrays coded_within(Device<double>& host, Data& t, double tolerance) {
  const ErrorFigure before = t.error;
  const double size = norm(host, t);
  const double rounding = rounding_of(t);
  const auto after = [&](double distance, double outside) {
    return before.displaced(distance + rounding * size, outside + rounding * size);
  };
  const double spent = after(0, 0).highest();
  if (spent >= tolerance)
    throw ToleranceNotMet(text("the tolerance ", tolerance,
                               " leaves no room for coding, since the decomposition already has an "
                               "error of ",
                               spent),
                          spent);
  // Only what a projection has lost is orthogonal to an error in the core.
  const ErrorFigure::Record& known = before.record();
  const bool in_squares = known.is_projection && std::is_same_v<Data, TuckerData<double>>;
  const double projected = in_squares ? std::sqrt(known.square + known.slack) : 0;
  const double room =
      before.norm() * std::sqrt((tolerance - spent) * (tolerance - spent + 2 * projected));
  // A slice that would be coded as zeros is better dropped, with its column of a factor.
  constexpr double for_the_truncation = 0.3;
  Data exact = t;
  exact.error = ErrorFigure::exact(size);
  Tolerance gently(std::clamp(size > 0 ? for_the_truncation * room / size : 0, 1e-15, 0.5));
  gently.best_effort = true;
  const Data cut = truncated(host, exact, gently);

  // The bases get about their share of the numbers. Their error meets the old one, and so counts
  // for more than its square.
  const auto numbers = static_cast<double>(cut.stored_numbers());
  const double in_the_core = in_squares ? static_cast<double>(cut.norm_carrier().size()) : 0;
  const double old = projected * before.norm();
  const double left = (1 - for_the_truncation * for_the_truncation) * room * room;
  const double for_bases =
      in_squares ? std::min(1.5 * (1 - in_the_core / numbers), 0.95) * left : left;
  const double of_bases =
      (std::sqrt(old * old + for_bases) - old) / std::sqrt(std::max(numbers - in_the_core, 1.0));
  const double of_the_core = in_squares ? std::sqrt((left - for_bases) / in_the_core) : of_bases;

  CodingPlan coder = coder_on(host);
  const auto attempt = [&](double factor, CodedArrays& all) {
    Data found = cut;
    for (WeighedArray& array : weighed_arrays(host, found)) {
      CodedArray& coded = all[array.name];
      for (const double weight : array.weights)
        coded.scales.push_back(std::max({weight, 1e-3 * room, 1e-100}));
      const Tensor<double> scaled = host.clone("pintuck::scaled", *array.values);
      scale_slices(host, Combine::multiply, coded.scales, scaled);
      MemorySource<double> source(host, scaled);
      const double rmse = factor * (coded.scales.empty() ? of_the_core : of_bases);
      coded.stream = coder.encode(source, {rmse > 0 ? Target(Rmse(rmse)) : MaxError(0)});
      *array.values = decoded_array(host, coded, scaled.extents);
    }
    found = orthogonalized(host, std::move(found));
    const auto [distance, outside] = displacement(host, t, found);
    found.error = after(distance, outside);
    return found;
  };
  constexpr int most_attempts = 8;
  double factor = 0.98;
  for (int round = 1; round <= most_attempts; ++round) {
    CodedArrays all;
    Data found = attempt(factor, all);
    if (found.error.within(tolerance)) {
      t = std::move(found);
      // They would take more bytes than a small core does.
      for (std::vector<double>& values : t.report.singular_values) values.clear();
      return all;
    }
    factor *= std::pow(0.98 * (tolerance - spent) / (found.error.highest() - spent), round);
  }
  throw ToleranceNotMet(
      text("the tolerance ", tolerance, " is too close to the decomposition's own error of ", spent,
           " for coding"),
      spent);
}

}  // namespace

Tensor<double> decoded_array(Device<double>& host, const CodedArray& coded, const Extents& shape) {
  const StreamInfo info = inspect(coded.stream);
  if (info.shape != shape || info.missing > 0 ||
      !(coded.scales.empty() || count(coded.scales) == shape.back()))
    fail("a coded array of shape ", shape_text(info.shape), " stands for one of ",
         shape_text(shape));
  Tensor<double> x = host.allocate("pintuck::archive", shape);
  coder_on(host).decode(coded.stream.data(), coded.stream.size(), x, Extents(shape.size(), 0));
  scale_slices(host, Combine::divide, coded.scales, x);
  if (host.scan(x, x.strides, NanIs::an_error).first_non_finite != Scan::none)
    fail("a coded array holds a value that is not finite");
  return x;
}

template <class T>
CodedArrays code_arrays(Device<T>& device, Model<T>& model, double tolerance) {
  const Region<T> region(device, "pintuck::code_arrays");
  check_request(model.about().shape, Tolerance(tolerance), {});
  const DeviceHandle<double> host = host_beside(device);
  Model<double> wide = carried_over(device, *host, model);
  // Floats are rounded again when they are loaded, and when they are expanded.
  const double in_floats = std::is_same_v<T, float> ? float32_storage_distance(model.ranks()) +
                                                          std::numeric_limits<float>::epsilon()
                                                    : 0;
  CodedArrays all = std::visit(
      [&](auto& t) {
        if (std::is_same_v<T, float>) t = orthogonalized(*host, std::move(t));
        const Normalized<double> safe = normalized(*host, t.norm_carrier());
        t.norm_carrier() = safe.tensor;
        t.error = t.error.from_the_original().unscaled(1 / safe.scale).moved_by(in_floats);
        CodedArrays coded = coded_within(*host, t, tolerance);
        unscale(*host, t, safe.scale);
        // The array that carries the norm takes the scale.
        std::vector<double>& scales = coded.begin()->second.scales;
        scales.assign(t.norm_carrier().extents.back(), safe.scale);
        t.publish_error();
        return coded;
      },
      wide.data);
  model = carried_over(*host, device, wide);
  return all;
}

template CodedArrays code_arrays(Device<float>&, Model<float>&, double);
template CodedArrays code_arrays(Device<double>&, Model<double>&, double);

}  // namespace pintuck::detail
