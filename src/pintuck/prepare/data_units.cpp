#include "pintuck/prepare/data_units.hpp"

#include <numeric>

#include "pintuck/accuracy/weighed.hpp"
#include "pintuck/algebra/in_domain.hpp"
#include "pintuck/algebra/parts.hpp"
#include "pintuck/source/project.hpp"

namespace pintuck::detail {
namespace {

/// A vector for each mode. Their outer product has these values along the mode, in the coordinates
/// of the weights.
Weights constant_but_along(const Approximation& about, int mode,
                           const std::vector<double>& values) {
  Weights vectors;
  for (int k = 0; k < count(about.shape); ++k) {
    std::vector<double>& vector = vectors.emplace_back(of_mode(about.domain.roots, k));
    vector.resize(about.shape[k], 1);
    for (std::size_t i = 0; k == mode && i < values.size(); ++i) vector[i] *= values[i];
  }
  return vectors;
}

bool has_a_shift(const Scaling& scaling) {
  return std::any_of(scaling.shift.begin(), scaling.shift.end(), [](double x) { return x != 0; });
}

/// Widens a factor by a vector, and returns that in the new factor's coordinates.
Tensor<double> take_in(Device<double>& device, TuckerData<double>& t, int mode,
                       const Tensor<double>& vector) {
  Tensor<double>& factor = t.factors[mode];
  if (factor.absent()) return vector;
  const Index rank = factor.columns();
  ThinQr<double> qr{{}, device.allocate("pintuck::basis", {factor.rows(), rank + 1})};
  device.copy(factor, qr.r.slice(1, 0, rank));
  device.copy(vector, qr.r.slice(1, rank, 1).permuted({0}));
  if (factor.rows() > rank + 1) qr = thin_qr(device, qr.r);
  broadcast_tensors(device, t.holders(), {&qr.q, &qr.r});
  factor = qr.q;
  t.set_core(ttm(device, t.spread_core(), mode, qr.r.slice(1, 0, rank)));
  return device.clone("pintuck::shift", qr.r.slice(1, rank, 1).permuted({0}));
}

void undo(Device<double>& device, TuckerData<double>& t, const Scaling& scaling, bool apart) {
  const int mode = scaling.mode;
  Tensor<double>& factor = t.factors[mode];
  if (apart && !factor.absent())
    t.set_core(ttm(device, t.spread_core(), mode, std::exchange(factor, {})));
  Weights scales(t.shape.size());
  scales[mode] = scaling.scale;
  t = scaled_along(device, t, scales);
  if (!has_a_shift(scaling)) return;
  std::vector<Tensor<double>> vectors =
      on_device(device, constant_but_along(t, mode, scaling.shift));
  // The shift may be of any size, so it is taken in at that of a factor.
  const Normalized<double> safe = t.factors[mode].absent() ? Normalized<double>{vectors[mode], 1}
                                                           : normalized(device, vectors[mode]);
  vectors[mode] = safe.tensor;
  for (int k = 0; k < count(vectors); ++k) vectors[k] = take_in(device, t, k, vectors[k]);
  if (t.core.size() == 0) return;
  const Tensor<double> shift = device.allocate("pintuck::core", t.core.extents, t.core.layout());
  device.fill(shift, -1 / safe.scale);
  device.weigh(shift, parts_in(vectors, t.spread_core().box()), shift);
  device.combine(Combine::add, 1, std::exchange(t.core, shift), shift);
}

void undo(Device<double>& device, HTuckerData<double>& t, const Scaling& scaling, bool /*apart*/) {
  Weights scales(t.shape.size());
  scales[scaling.mode] = scaling.scale;
  t = scaled_along(device, t, scales);
  if (!has_a_shift(scaling)) return;
  const auto vectors = on_device(device, constant_but_along(t, scaling.mode, scaling.shift));
  std::vector<Tensor<double>> nodes(t.tree.size(), device.allocate("pintuck::ones", {1, 1, 1}));
  device.fill(nodes[0], 1);
  for (int k = 0; k < count(vectors); ++k)
    nodes[t.tree.leaf(k)] = vectors[k].reshaped({t.shape[k], 1});
  t = unchecked_sum(device, t, assembled(device, t.tree, nodes, {}, {}), -1);
}

/// Returns by how much a relative rounding of the result grows in the units of the scaled data.
template <class Data>
double unscale_slices(Device<double>& device, Data& t, const Scaling& scaling, double epsilon) {
  const Approximation before = t;
  const double scaled_norm = norm(device, t);
  const auto [least, most] = std::minmax_element(scaling.scale.begin(), scaling.scale.end());
  double largest = 0;
  for (std::size_t i = 0; i < scaling.scale.size(); ++i)
    largest = std::max(largest, std::abs(scaling.shift[i]) / 2 + scaling.scale[i] / 2);
  // An orthonormal factor mixes the slices, and so gives each the rounding of the largest.
  const double mixing = 2 * epsilon * (largest / *least);
  const double error = before.error.record().known ? before.error.reported() : 0;
  constexpr bool is_tucker = std::is_same_v<Data, TuckerData<double>>;
  const bool apart = is_tucker && mixing > 0.01 * error;
  if (!is_tucker && mixing > std::max(error, 1000 * epsilon))
    reject("the slices differ too much in size for an HTucker; use the Tucker format");
  undo(device, t, scaling, apart);
  const double size = checked_norm(device, t);
  t.error = ErrorFigure::of_product(before.error, *most, size, 2 * rounding_of(t))
                .inheriting(rounding_of(t) * size);
  t.report = before.report;
  t.report.singular_values.assign(spectra_of(t), {});
  t = in_domain::settled(device, std::move(t), before.domain);
  if (before.error.norm() == 0) return 0;
  return (apart ? scaled_norm + norm_of_the_shift(scaling, before) : size / *least) /
         before.error.norm();
}

}  // namespace

double norm_of_the_shift(const Scaling& scaling, const Approximation& about) {
  std::vector<double> shifts = scaling.shift;
  for (std::size_t i = 0; i < shifts.size(); ++i) shifts[i] /= scaling.scale[i];
  double norm = 1;
  for (const std::vector<double>& vector : constant_but_along(about, scaling.mode, shifts))
    norm *= std::accumulate(vector.begin(), vector.end(), 0.0,
                            [](double sum, double x) { return std::hypot(sum, x); });
  return norm;
}

template <class T>
InDataUnits<T> in_data_units(Device<double>& wide, Device<T>& device, Model<double> model,
                             const std::optional<Scaling>& scaling) {
  ErrorFigure counted = model.about().error;
  const double norm = std::visit([&](const auto& t) { return detail::norm(wide, t); }, model.data);
  double amplification = counted.norm() > 0 ? norm / counted.norm() : 0;
  if (scaling) {
    amplification = std::visit(
        [&](auto& t) {
          return unscale_slices(wide, t, *scaling, std::numeric_limits<T>::epsilon());
        },
        model.data);
    constexpr double in_double =
        std::numeric_limits<double>::epsilon() / std::numeric_limits<float>::epsilon();
    counted = counted.in_scaled_units().moved_by(amplification * in_double *
                                                 float32_storage_distance(model.ranks()));
  }
  if constexpr (std::is_same_v<T, double>) {
    return {std::move(model), counted, scaling.has_value()};
  } else {
    const double storing = float32_storage_distance(model.ranks());
    Model<T> narrow = std::visit(
        [&](auto& t) {
          const double size = detail::norm(wide, t);
          check_representable<T>(size, saturating_product(t.shape));
          t.error = t.error.moved_by(storing, size);
          return Model<T>{kept_result(device, t)};
        },
        model.data);
    device.fence();
    return {std::move(narrow), counted.moved_by(amplification * storing), scaling.has_value()};
  }
}

template <class T>
Model<T> InDataUnits<T>::stated() && {
  Approximation& about = model.about();
  if (!was_scaled) about.error = counted;
  about.publish_error();
  Report in_those_units;
  counted.publish(in_those_units);
  about.report.relative_error = in_those_units.relative_error;
  about.report.error_is_bound = in_those_units.error_is_bound;
  about.report.error_known = in_those_units.error_known;
  about.report.error_in_scaled_units = was_scaled;
  return std::move(model);
}

#define PINTUCK_INSTANTIATE(T)                                                      \
  template struct InDataUnits<T>;                                                   \
  template InDataUnits<T> in_data_units(Device<double>&, Device<T>&, Model<double>, \
                                        const std::optional<Scaling>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
