#include "pintuck/algebra/valid_entries.hpp"

#include "pintuck/algebra/parts.hpp"
#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/source/masks.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

/// Entries that differ only in their last index, of one tensor or two.
template <class T>
struct Row {
  Extents index;  ///< of the first
  Index length;
  const std::uint8_t* missing;
  std::array<const T*, 2> values;
};

template <class T, template <class> class Data, class Visit>
void for_each_row(Device<T>& device, const std::vector<const Data<T>*>& tensors, const Mask& mask,
                  const Visit& visit) {
  const Data<T>& t = *tensors[0];
  const Modes layout = last_fastest(count(t.shape));
  const Box region = balanced_tiling(t.holders(), t.shape, layout).mine();
  std::vector<Expander<T>> expanders;
  expanders.reserve(tensors.size());
  for (const Data<T>* one : tensors) expanders.push_back(one->expander(device, region));
  if (region.size() == 0) return;
  // Every panel may read all stored numbers.
  const Index entries = std::max(device.traits().slab_bytes / Index{sizeof(T)},
                                 t.stored_numbers() / t.holders().size());
  std::array<Tensor<T>, 2> buffers;
  for_each_tile(region, tile_extents(region.extents, layout, entries), layout, [&](const Box& box) {
    const std::vector<std::uint8_t> missing = bytes_in(mask, box);
    std::array<std::optional<Staged<T>>, 2> panels;
    for (int i = 0; i < count(tensors); ++i) {
      const Tensor<T> panel = device.reuse(buffers[i], "pintuck::panel", box.extents, layout);
      expanders[i](box.offsets, panel);
      panels[i].emplace(device, panel, Staged<T>::needed);
    }
    Row<T> row{box.offsets, box.extents.back(), nullptr, {}};
    for (Index at = 0, size = box.size(); at < size; at += row.length) {
      row.missing = missing.data() + at;
      for (int i = 0; i < count(tensors); ++i) row.values[i] = panels[i]->data() + at;
      visit(row);
      for (int k = count(layout) - 2; k >= 0; --k) {
        if (++row.index[k] < box.offsets[k] + box.extents[k]) break;
        row.index[k] = box.offsets[k];
      }
    }
  });
}

/// Of the first tensor times the last, each multiplied by its scale.
template <class T, template <class> class Data>
double sum_of_products(Device<T>& device, const std::vector<const Data<T>*>& tensors,
                       const Mask& mask, double first_scale, double last_scale) {
  CompensatedSum total;
  for_each_row<T>(device, tensors, mask, [&](const Row<T>& row) {
    const T* first = row.values[0];
    const T* last = row.values[tensors.size() - 1];
    double sum = 0;
    for (Index i = 0; i < row.length; ++i)
      sum += row.missing[i] != 0 ? 0 : (first_scale * first[i]) * (last_scale * last[i]);
    total.add(sum);
  });
  return tensors[0]->holders().total(total.value());
}

/// For each entry of a statistic, sums over the valid entries that it takes in.
template <class T, template <class> class Data>
class Cells {
 public:
  Cells(Device<T>& device, const Data<T>& t, const Modes& modes, const Weights& rows)
      : shape(t.shape), device_(device), t_(t), plain_(unweighted(device, t)) {
    for (const Index n : t.shape) weights_.emplace_back(n, 1);
    gains_ = weights_;
    for (int i = 0; i < count(modes); ++i) {
      const int k = modes[i];
      shape[k] = 1;
      gains_[k] = weights_[k] = rows[i];
      const std::vector<double>& roots = of_mode(t.domain.roots, k);
      for (std::size_t j = 0; j < roots.size(); ++j) gains_[k][j] /= roots[j];
    }
    strides_ = strides_for(shape);
  }

  Extents shape;

  /// Calls add(cell, value, weight, the weight over the roots of the reduced modes), and then adds
  /// `sums` up over the ranks.
  template <class Add>
  void add_up(const std::vector<std::vector<double>*>& sums, const Add& add) {
    for (std::vector<double>* sum : sums) sum->assign(product(shape), 0);
    const int last = count(shape) - 1;
    for_each_row<T>(device_, std::vector<const Data<T>*>{&plain_}, t_.domain.mask,
                    [&](const Row<T>& row) {
                      Index cell = 0;
                      double weight = 1;
                      double gain = 1;
                      for (int k = 0; k < last; ++k) {
                        cell += row.index[k] * strides_[k];
                        weight *= weights_[k][row.index[k]];
                        gain *= gains_[k][row.index[k]];
                      }
                      for (Index i = 0, j = row.index[last]; i < row.length; ++i, ++j) {
                        if (row.missing[i] == 0)
                          add(cell + j * strides_[last], row.values[0][i],
                              weight * weights_[last][j], gain * gains_[last][j]);
                      }
                    });
    for (std::vector<double>* sum : sums) t_.holders().sum(sum->data(), product(shape));
  }

 private:
  Device<T>& device_;
  const Data<T>& t_;
  Data<T> plain_;
  Weights weights_;
  Weights gains_;
  Extents strides_;
};

double least_root(const Domain& domain) {
  double least = 1;
  for (const std::vector<double>& roots : domain.roots)
    least *= roots.empty() ? 1 : *std::min_element(roots.begin(), roots.end());
  return least;
}

}  // namespace

template <class T, template <class> class Data>
double valid_norm(Device<T>& device, Data<T> t) {
  const Region<T> region(device, "pintuck::valid_norm");
  for (int k = 0; k < count(t.shape); ++k) {
    if (!changes_along(t.domain.mask, k)) leave_in_its_basis(device, t, k);
  }
  const auto scale = scale_for<double>(norm(device, t));
  return std::sqrt(sum_of_products<T, Data>(device, {&t}, t.domain.mask, scale, scale)) / scale;
}

template <class T, template <class> class Data>
double valid_inner(Device<T>& device, const Data<T>& a, const Data<T>& b, const Mask& mask) {
  const Region<T> region(device, "pintuck::valid_inner");
  const auto of_a = scale_for<double>(norm(device, a));
  const auto of_b = scale_for<double>(norm(device, b));
  return std::ldexp(sum_of_products<T, Data>(device, {&a, &b}, mask, of_a, of_b),
                    -std::ilogb(of_a) - std::ilogb(of_b));
}

template <class T, template <class> class Data>
Data<T> reduced_over_valid_entries(Device<T>& device, const Data<T>& t, Statistic statistic,
                                   const Modes& modes, const Weights& rows, const Data<T>& filled) {
  const Region<T> region(device, "pintuck::reduce");
  Cells<T, Data> cells(device, t, modes, rows);
  const bool is_a_sum = statistic == Statistic::sum;
  const bool is_a_variance = statistic == Statistic::variance;
  std::vector<double> values;
  std::vector<double> totals;
  std::vector<double> gains;  // squared: by how much an error in the entries can grow in the cell
  cells.add_up({&values, &totals, &gains}, [&](Index cell, double x, double weight, double gain) {
    values[cell] += weight * x;
    totals[cell] += is_a_sum ? 1 : weight;
    gains[cell] += is_a_variance && weight > 0 ? gain * gain / weight : gain * gain;
  });
  const Index size = product(cells.shape);
  double gain = 0;
  for (Index i = 0; i < size; ++i) {
    const double total = is_a_sum || totals[i] == 0 ? 1 : totals[i];
    values[i] /= total;
    gain = std::max(gain, std::sqrt(gains[i] / total / (is_a_variance ? 1 : total)));
  }
  if (is_a_variance) {
    const std::vector<double> means = values;
    cells.add_up({&values}, [&](Index cell, double x, double weight, double /*gain*/) {
      if (weight > 0) values[cell] += weight / totals[cell] * (x - means[cell]) * (x - means[cell]);
    });
  }

  TuckerData<T> result;
  result.shape = cells.shape;
  result.factors.resize(cells.shape.size());
  result.core = device.allocate("pintuck::core", cells.shape, last_fastest(count(cells.shape)));
  unweighted(device, filled).expand(device, Extents(cells.shape.size(), 0), result.core);
  Staged<T> staged(device, result.core, Staged<T>::needed);
  std::vector<bool> is_empty(size);
  for (Index i = 0; i < size; ++i) {
    is_empty[i] = totals[i] == 0;
    if (totals[i] != 0) staged.data()[i] = static_cast<T>(values[i]);
  }
  staged.write_back();
  const Domain domain{filled.domain.weights, Mask(cells.shape, is_empty), filled.domain.roots};
  if (!domain.roots.empty())
    device.weigh(result.core, on_device(device, domain.roots), result.core);

  const double norm = checked_norm(device, result);
  ErrorFigure figure = ErrorFigure::of_product(t.error, gain, norm, rounding_of(t));
  if (is_a_variance) {
    // A deviation moves by no more than the entries do, and the variance is its square.
    const double peak = std::sqrt(*std::max_element(values.begin(), values.end()));
    const double least = least_root(domain);
    figure = ErrorFigure::of_entrywise_product(
        figure, peak * least, ErrorFigure::of_product(figure, 1 / least, norm, 0), peak, norm, 0);
  }
  result.start_anew(figure, count(cells.shape));
  result.domain = domain;
  if constexpr (std::is_same_v<Data<T>, TuckerData<T>>) {
    return result;
  } else {
    return from_tucker(device, result, all_ranks(), t.tree);
  }
}

#define PINTUCK_INSTANTIATE(Data, T)                                                               \
  template double valid_norm(Device<T>&, Data<T>);                                                 \
  template double valid_inner(Device<T>&, const Data<T>&, const Data<T>&, const Mask&);            \
  template Data<T> reduced_over_valid_entries(Device<T>&, const Data<T>&, Statistic, const Modes&, \
                                              const Weights&, const Data<T>&);
PINTUCK_FOR_EACH_FORMAT(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
