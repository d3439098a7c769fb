// Operations that act on each mode by itself: slices, sums, means and variances.

#include <numeric>

#include "pintuck/algebra/parts.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

/// Acts along a mode of any tensor.
template <class T>
using LinearMap = std::function<Tensor<T>(const Tensor<T>& x, int mode)>;

template <class T>
void apply_map(Device<T>& device, TuckerData<T>& t, int mode, const LinearMap<T>& map) {
  if (t.factors[mode].absent()) {
    Spread<T> core = with_whole_mode(device, t.spread_core(), mode);
    const bool is_empty = core.local.size() == 0;
    if (!is_empty)
      core.local = device.clone("pintuck::core", map(core.local, mode), core.local.layout());
    const Extents lengths = core.peers().from_all(is_empty ? 0 : core.local.extents[mode]);
    t.shape[mode] = *std::max_element(lengths.begin(), lengths.end());
    if (core.tiling)
      core.tiling = std::make_shared<Tiling>(core.tiling->spanning(mode, t.shape[mode]));
    core.local.extents = core.box().extents;
    t.set_core(core);
    return;
  }
  t.factors[mode] = device.clone("pintuck::basis", map(t.factors[mode], 0));
  t.shape[mode] = t.factors[mode].rows();
  orthogonalize_rows_apart(device, t, mode);
}

template <class T>
void apply_map(Device<T>& device, HTuckerData<T>& t, int mode, const LinearMap<T>& map) {
  Tensor<T>& leaf = t.nodes[t.tree.leaf(mode)];
  leaf = device.clone("pintuck::basis", map(leaf, 0));
  t.shape[mode] = leaf.rows();
  orthogonalize_mode(device, t, mode);
}

/// `gain` bounds the 2-norm of all the maps together.
template <class T, template <class> class Data>
Data<T> mapped(Device<T>& device, const Data<T>& t, const Modes& modes, double gain,
               const std::function<LinearMap<T>(int)>& map_of) {
  Data<T> result = t;
  for (int i = 0; i < count(modes); ++i) apply_map(device, result, modes[i], map_of(i));
  result.start_anew(
      ErrorFigure::of_product(t.error, gain, checked_norm(device, result), rounding_of(t)),
      spectra_of(t));
  return result;
}

/// The sum of squares along the modes, of a tensor whose bases there are orthonormal.
template <class T>
TuckerData<T> squares_along(Device<T>& device, TuckerData<T> t, const Modes& modes) {
  Box slice = Box::whole(t.shape);
  Extents sums = t.shape;
  for (const int mode : modes) {
    leave_in_its_basis(device, t, mode);
    slice.extents[mode] = t.shape[mode];
    sums[mode] = 1;
  }
  TuckerData<T> result;
  result.shape = sums;
  result.factors.resize(sums.size());
  check_room_for_a_core(sums, device.memory_limit());
  result.core = device.zeros("pintuck::core", sums);
  const Modes layout = concatenate(modes, complement(modes, count(sums)));
  Tensor<T> buffer;
  for_each_tile(
      slice, tile_extents(t.shape, layout, device.traits().slab_bytes / Index{sizeof(T)}), layout,
      [&](Box box) {
        const Tensor<T> tile = device.reuse(buffer, "pintuck::panel", box.extents, t.core.layout());
        t.expand(device, box.offsets, tile);
        device.combine(Combine::multiply, 1, tile, tile);
        std::vector<Tensor<T>> ones(sums.size());
        for (const int mode : modes) {
          device.fill(ones[mode] = device.allocate("pintuck::ones", {1, box.extents[mode]}), 1);
          box.offsets[mode] = 0;
          box.extents[mode] = 1;
        }
        multi_ttm(device, tile, ones, result.core.block(box), {true});
      });
  return result;
}

template <class T>
HTuckerData<T> squares_along(Device<T>& device, HTuckerData<T> t, const Modes& modes) {
  if (count(modes) == count(t.shape)) {
    const double square = std::pow(norm(device, t), 2);
    HTuckerData<T> result(Extents(t.shape.size(), 1), t.tree);
    for (int node = 0; node < t.tree.size(); ++node)
      device.fill(result.nodes[node] =
                      device.allocate("pintuck::transfer", Extents(t.nodes[node].order(), 1)),
                  static_cast<T>(node == 0 ? square : 1));
    return result;
  }
  for (const int mode : modes) leave_in_its_basis(device, t, mode);
  return reduced(device, entrywise_product(device, t, t, {}), Statistic::sum, modes, {});
}

template <class T, template <class> class Data>
Data<T> variance_of(Device<T>& device, const Data<T>& t, const Data<T>& mean, const Modes& modes,
                    const Weights& rows) {
  Data<T> spread = mean;
  for (const int k : modes) spread = taken_along(device, spread, k, Extents(t.shape[k], 0));
  double gain = 1;
  Weights roots(t.shape.size());
  Weights factors(t.shape.size());
  for (int i = 0; i < count(modes); ++i) {
    const int k = modes[i];
    roots[k] = of_mode(t.domain.roots, k);
    for (Index j = 0; j < t.shape[k]; ++j)
      factors[k].push_back(std::sqrt(rows[i][j]) / (roots[k].empty() ? 1 : roots[k][j]));
    gain *= *std::max_element(factors[k].begin(), factors[k].end());
  }
  Data<T> deviations =
      scaled_along(device, added(device, t, scaled_along(device, spread, roots), -1, {}), factors);
  deviations.domain = {};
  // Weighing and then taking the mean away is a scaling and then an orthogonal projection.
  const ErrorFigure of_deviations =
      ErrorFigure::of_product(t.error, gain, deviations.error.norm(), 4 * rounding_of(t));
  Data<T> result = squares_along(device, deviations, modes);
  const double norm = checked_norm(device, result);
  result.start_anew(
      ErrorFigure::of_entrywise_product(of_deviations, std::sqrt(norm), of_deviations,
                                        std::sqrt(norm), norm, rounding_of(deviations)),
      spectra_of(t));
  return result;
}

}  // namespace

Weights rows_of(const Extents& shape, Statistic statistic, const Modes& modes,
                const Weights& weights) {
  check_modes(modes, count(shape), "the modes to reduce");
  if (!weights.empty() && weights.size() != modes.size())
    reject("got ", weights.size(), " lists of weights for ", modes.size(), " modes");
  Weights rows;
  for (int i = 0; i < count(modes); ++i) {
    const Index n = shape[modes[i]];
    std::vector<double>& row = rows.emplace_back();
    row = weights.empty() || weights[i].empty() ? std::vector<double>(n, 1) : weights[i];
    if (count(row) != n) reject("mode ", modes[i], " needs ", n, " weights, got ", row.size());
    const double total = std::accumulate(row.begin(), row.end(), 0.0);
    if (!std::isfinite(total)) reject("the weights of mode ", modes[i], " are not finite");
    if (statistic == Statistic::sum) continue;
    if (!(total > 0) || *std::min_element(row.begin(), row.end()) < 0)
      reject("the weights of mode ", modes[i], " must not be negative, nor all zero");
    for (double& weight : row) weight /= total;
  }
  return rows;
}

template <class T, template <class> class Data>
Data<T> scaled_along(Device<T>& device, const Data<T>& t, const Weights& factors) {
  Modes modes;
  double gain = 1;
  for (int k = 0; k < count(factors); ++k) {
    if (factors[k].empty()) continue;
    modes.push_back(k);
    gain *= *std::max_element(factors[k].begin(), factors[k].end());
  }
  const std::vector<Tensor<T>> vectors = on_device(device, factors);
  return mapped<T>(device, t, modes, gain, [&](int i) -> LinearMap<T> {
    return [&, i](const Tensor<T>& x, int mode) {
      Tensor<T> scaled = device.clone("pintuck::scaled", x, x.layout());
      device.combine(Combine::multiply, 1, vectors[modes[i]].along(mode, x.extents), scaled);
      return scaled;
    };
  });
}

template <class T, template <class> class Data>
Data<T> times_number(Device<T>& device, const Data<T>& t, double factor) {
  if (!(std::abs(factor) <= std::numeric_limits<T>::max()))
    reject("the factor ", factor, " is not a finite number of the tensor's type");
  Data<T> result = t;
  result.norm_carrier() =
      device.allocate("pintuck::core", t.norm_carrier().extents, t.norm_carrier().layout());
  device.combine(Combine::assign, static_cast<T>(factor), t.norm_carrier(), result.norm_carrier());
  ErrorFigure figure = ErrorFigure::of_product(
      t.error, std::abs(factor), checked_norm(device, result), std::numeric_limits<T>::epsilon());
  if (t.error.record().valid_entries_only)
    figure = figure.over_valid_entries(std::abs(factor) * t.error.norm());
  result.start_anew(figure, spectra_of(t));
  return result;
}

template <class T, template <class> class Data>
Data<T> sliced(Device<T>& device, const Data<T>& t, const std::vector<Stride>& strides) {
  const Region<T> region(device, "pintuck::slice");
  if (strides.size() != t.shape.size())
    reject("a tensor of order ", t.shape.size(), " needs as many strides, got ", strides.size());
  Modes modes;
  for (int k = 0; k < count(strides); ++k) {
    const auto [first, length, step] = strides[k];
    const Index n = t.shape[k];
    if (length < 1 || length > n || step == 0 || first < 0 || first >= n ||
        (length > 1 && (step >= n || step <= -n || first + (length - 1) * step < 0 ||
                        first + (length - 1) * step >= n)))
      reject(length, " entries from ", first, " in steps of ", step, " do not fit mode ", k,
             ", of length ", n);
    if (length < n || first > 0) modes.push_back(k);
  }
  // What shrinks most goes first.
  std::stable_sort(modes.begin(), modes.end(),
                   [&](int a, int b) { return strides[a].length < strides[b].length; });
  return mapped<T>(device, t, modes, 1, [&](int i) -> LinearMap<T> {
    return [stride = strides[modes[i]]](const Tensor<T>& x, int mode) {
      Tensor<T> part = x.slice(mode, stride.first, stride.length);
      if (stride.length > 1) part.strides[mode] *= stride.step;
      return part;
    };
  });
}

template <class T, template <class> class Data>
Data<T> taken_along(Device<T>& device, const Data<T>& t, int mode, const Extents& indices) {
  const Region<T> region(device, "pintuck::take");
  check_modes({mode}, count(t.shape), "take()");
  if (indices.empty()) reject("a decomposition cannot have a mode of length 0");
  check_indices(indices, mode, t.shape[mode]);
  Extents times(t.shape[mode]);
  for (const Index i : indices) ++times[i];
  const auto most = static_cast<double>(*std::max_element(times.begin(), times.end()));
  Data<T> start = t;
  if constexpr (std::is_same_v<Data<T>, TuckerData<T>>) {
    // Repeats then lengthen a factor, and not the core.
    if (const Index n = t.shape[mode]; count(indices) > n && n <= t.core.size() / n)
      start.factors[mode] = explicit_factor(device, t, mode);
  }
  return mapped<T>(device, start, {mode}, std::sqrt(most), [&](int /*first*/) -> LinearMap<T> {
    return [&](const Tensor<T>& x, int along) { return taken(device, x, along, indices); };
  });
}

template <class T, template <class> class Data>
Data<T> reduced(Device<T>& device, const Data<T>& t, Statistic statistic, const Modes& modes,
                const Weights& weights) {
  const Region<T> region(device, "pintuck::reduce");
  const Weights rows = rows_of(t.shape, statistic, modes, weights);
  Weights on_its_numbers = rows;
  for (int i = 0; i < count(modes); ++i) {
    const std::vector<double>& roots = of_mode(t.domain.roots, modes[i]);
    for (std::size_t j = 0; j < roots.size(); ++j) on_its_numbers[i][j] /= roots[j];
  }
  double gain = 1;
  for (const std::vector<double>& row : on_its_numbers)
    gain *= std::sqrt(std::inner_product(row.begin(), row.end(), row.begin(), 0.0));
  const std::vector<Tensor<T>> vectors = on_device(device, on_its_numbers);
  Data<T> result = mapped<T>(device, t, modes, gain, [&](int i) -> LinearMap<T> {
    return [&, i](const Tensor<T>& x, int mode) {
      return ttm(device, x, mode, vectors[i].reshaped({1, vectors[i].size()}));
    };
  });
  return statistic == Statistic::variance ? variance_of(device, t, result, modes, rows) : result;
}

#define PINTUCK_INSTANTIATE(Data, T)                                               \
  template Data<T> times_number(Device<T>&, const Data<T>&, double);               \
  template Data<T> scaled_along(Device<T>&, const Data<T>&, const Weights&);       \
  template Data<T> taken_along(Device<T>&, const Data<T>&, int, const Extents&);   \
  template Data<T> sliced(Device<T>&, const Data<T>&, const std::vector<Stride>&); \
  template Data<T> reduced(Device<T>&, const Data<T>&, Statistic, const Modes&, const Weights&);
PINTUCK_FOR_EACH_FORMAT(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
