// Sums and entrywise products.

#include "pintuck/algebra/lazy_tucker.hpp"

namespace pintuck::detail {
namespace {

/// No entry is larger.
template <class T, template <class> class Data>
double peak_of(Device<T>& device, const Data<T>& t) {
  double peak = safe_norm(device, t.norm_carrier());
  for (int k = 0; k < count(t.shape); ++k) {
    if (basis_of(t, k).absent()) continue;
    const HostMatrix basis = device.to_host(basis_of(t, k));
    std::vector<double> squares(basis.rows);
    for (Index j = 0; j < basis.columns; ++j) {
      for (Index i = 0; i < basis.rows; ++i) squares[i] += basis(i, j) * basis(i, j);
    }
    peak *= std::sqrt(*std::max_element(squares.begin(), squares.end()));
  }
  return peak;
}

template <class T, template <class> class Data>
std::function<ErrorFigure(double)> figure_of_a_product(Device<T>& device, const Data<T>& a,
                                                       const Data<T>& b) {
  return [&a, &b, peak_a = peak_of(device, a), peak_b = peak_of(device, b)](double norm) {
    return ErrorFigure::of_entrywise_product(a.error, peak_a, b.error, peak_b, norm,
                                             rounding_of(a) + rounding_of(b));
  };
}

/// The Kronecker product of two cores times a matrix in each mode, one slice of the last at a time.
template <class T>
void expand_kronecker(Device<T>& device, const Tensor<T>& a, const Tensor<T>& b,
                      const std::vector<Tensor<T>>& matrices, const Extents& offsets,
                      const Tensor<T>& out) {
  const int last = a.order() - 1;
  Modes of_a;
  Modes of_b;
  Extents paired;
  std::vector<Tensor<T>> rows;
  for (int k = 0; k < last; ++k) {
    of_a.push_back(2 * k);
    of_b.push_back(2 * k + 1);
    paired.push_back(a.extents[k] * b.extents[k]);
    rows.push_back(matrices[k].slice(0, offsets[k], out.extents[k]));
  }
  for (Index i = 0; i < out.extents[last]; ++i) {
    const Tensor<T> row =
        device.clone("pintuck::row", matrices[last].slice(0, offsets[last] + i, 1));
    const Tensor<T> mixed = ttm(device, b, last, row.reshaped({a.extents[last], b.extents[last]}));
    const Tensor<T> slab = contract<T>(device, {a, concatenate(of_a, {-1})},
                                       {mixed, concatenate(of_b, {-1})}, all_modes(2 * last));
    multi_ttm(device, slab.reshaped(paired), rows, out.slice(last, i, 1).permuted(all_modes(last)));
  }
}

/// The core, expanded in these modes at one index each.
template <class T>
Tensor<T> core_at(Device<T>& device, const TuckerData<T>& t, const Modes& modes,
                  const Extents& index) {
  Tensor<T> core = t.core;
  for (const int k : modes)
    core = t.factors[k].absent() ? core.slice(k, index[k], 1)
                                 : ttm(device, core, k, t.factors[k].slice(0, index[k], 1));
  return core;
}

/// Each node's new basis is made orthonormal before its parent is formed, which keeps that small.
template <class T>
HTuckerData<T> product_of_nodes(Device<T>& device, const HTuckerData<T>& a,
                                const HTuckerData<T>& b) {
  enum Label { left, left_a, left_b, right, right_a, right_b, own_a, own_b };
  HTuckerData<T> result(a.shape, a.tree);
  std::vector<Tensor<T>> coefficients(a.tree.size());
  for (int node = a.tree.size() - 1; node >= 0; --node) {
    const Tree::Node& here = a.tree.node(node);
    Tensor<T> spanning;
    if (here.is_leaf()) {
      spanning = products_of_columns(device, a.nodes[node], b.nodes[node]);
    } else {
      Labelled<T> part{coefficients[here.left], {left, left_a, left_b}};
      const auto take_in = [&](const Labelled<T>& next, const Modes& labels) {
        part = {contract(device, part, next, labels), labels};
      };
      take_in({a.nodes[node], {left_a, right_a, own_a}}, {left, own_a, right_a, left_b});
      take_in({b.nodes[node], {left_b, right_b, own_b}}, {left, own_a, right_a, right_b, own_b});
      take_in({coefficients[here.right], {right, right_a, right_b}}, {left, right, own_a, own_b});
      const Index columns = a.rank(node) * b.rank(node);
      spanning = part.tensor.reshaped({part.tensor.size() / columns, columns});
    }
    if (node == 0) {
      result.set_matrix(0, spanning);
      break;
    }
    const ThinQr<T> qr = thin_qr(device, spanning);
    result.set_matrix(node, qr.q);
    coefficients[node] = device.clone("pintuck::coefficients", qr.r)
                             .reshaped({qr.r.rows(), a.rank(node), b.rank(node)});
  }
  return result;
}

}  // namespace

template <class T>
TuckerData<T> added(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b,
                    double weight, const std::optional<Target>& target) {
  const Region<T> region(device, "pintuck::sum");
  check_same_shape(a.shape, b.shape);
  const TuckerData<T> weighted = times_number(device, b, weight);
  LazyTucker<T> sum;
  sum.outer.shape = a.shape;
  std::vector<Term<T>> terms{{a}, {weighted}};
  for (int k = 0; k < count(a.shape); ++k) sum.span_all(device, terms, k);
  sum.core = [&](const Extents& offsets, const Tensor<T>& out) {
    terms[0].write(device, offsets, out, false);
    terms[1].write(device, offsets, out, true);
  };
  return sum.made(device, target, [&](double norm) {
    return ErrorFigure::of_sum(a.error, b.error, weight, norm, rounding_of(a) + rounding_of(b));
  });
}

template <class T>
HTuckerData<T> added(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b,
                     double weight, const std::optional<Target>& target) {
  const HTuckerData<T> exact = sum(device, a, b, weight);
  return target ? truncated(device, exact, *target) : exact;
}

template <class T>
TuckerData<T> entrywise_product(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b,
                                const std::optional<Target>& target) {
  const Region<T> region(device, "pintuck::product");
  check_same_shape(a.shape, b.shape);
  const int order = count(a.shape);
  // The Kronecker product of the cores would have too many modes, and the tensor too many entries.
  if (2 * order > max_order &&
      entries_in(a.ranks()) * entries_in(b.ranks()) < entries_in(a.shape)) {
    const auto as_a_tree = [&](const TuckerData<T>& t) {
      return from_tucker(device, t, all_ranks(), {});
    };
    const TuckerData<T> exact =
        as_tucker(device, entrywise_product(device, as_a_tree(a), as_a_tree(b), std::nullopt));
    return target ? truncated(device, exact, *target) : exact;
  }
  LazyTucker<T> product;
  product.outer.shape = a.shape;
  std::vector<Tensor<T>> coordinates;
  Tensor<T> buffer;
  // A long mode without a factor is taken entry by entry, since its identity would be too large.
  constexpr Index longest_identity = 64;
  Modes whole;
  Extents of_a = a.ranks();
  Extents of_b = b.ranks();
  for (int k = 0; k < order; ++k) {
    if (a.shape[k] <= longest_identity || !(a.factors[k].absent() || b.factors[k].absent()))
      continue;
    whole.push_back(k);
    of_a[k] = a.shape[k];
    of_b[k] = 1;
  }
  if (order > 1 && 2 * order <= max_order &&
      entries_in(of_a) * entries_in(of_b) < entries_in(a.shape)) {
    for (int k = 0; k < order; ++k) {
      if (contains(whole, k)) {
        product.outer.factors.emplace_back();
        product.ranks.push_back(a.shape[k]);
        coordinates.push_back(identity_matrix(device, 1, 1));
      } else {
        coordinates.push_back(
            product.span(device, products_of_columns(device, explicit_factor(device, a, k),
                                                     explicit_factor(device, b, k))));
      }
    }
    product.core = [&](const Extents& offsets, const Tensor<T>& out) {
      Extents one = out.extents;
      for (const int k : whole) one[k] = 1;
      for_each_tile({offsets, out.extents}, one, out.layout(), [&](const Box& box) {
        Extents corner = box.offsets;
        for (const int k : whole) corner[k] = 0;
        expand_kronecker(device, core_at(device, a, whole, box.offsets),
                         core_at(device, b, whole, box.offsets), coordinates, corner,
                         out.block(box.relative_to(offsets)));
      });
    };
  } else {
    // The exact core would be no smaller than the tensor.
    product.outer.factors.resize(order);
    product.ranks = a.shape;
    product.core = [&](const Extents& offsets, const Tensor<T>& out) {
      const Tensor<T> other = device.reuse(buffer, "pintuck::panel", out.extents);
      a.expand(device, offsets, out);
      b.expand(device, offsets, other);
      device.combine(Combine::multiply, 1, other, out);
    };
  }
  return product.made(device, target, figure_of_a_product(device, a, b));
}

template <class T>
HTuckerData<T> entrywise_product(Device<T>& device, const HTuckerData<T>& a,
                                 const HTuckerData<T>& b, const std::optional<Target>& target) {
  const Region<T> region(device, "pintuck::product");
  check_alike(a, b);
  double in_nodes = 0;
  double in_a_core = 1;
  for (int node = 0; node < a.tree.size(); ++node) {
    const Tree::Node& here = a.tree.node(node);
    if (here.is_leaf())
      in_a_core *=
          static_cast<double>(std::min(a.shape[here.modes[0]], a.rank(node) * b.rank(node)));
    in_nodes += entries_in(a.nodes[node].extents) * entries_in(b.nodes[node].extents);
  }
  if (in_a_core < in_nodes && 2 * count(a.shape) <= max_order) {
    // With few modes, the core of a Tucker product is the smaller way.
    constexpr double share_for_the_core = 0.3;
    std::optional<Target> for_the_core;
    if (target && target->tolerance)
      for_the_core = Tolerance(share_for_the_core * *target->tolerance);
    if (for_the_core) for_the_core->best_effort = true;
    return from_tucker(
        device, entrywise_product(device, as_tucker(device, a), as_tucker(device, b), for_the_core),
        target.value_or(all_ranks()), a.tree);
  }
  HTuckerData<T> exact = product_of_nodes(device, a, b);
  exact.start_anew(figure_of_a_product(device, a, b)(checked_norm(device, exact)),
                   spectra_of(exact));
  return target ? truncated(device, exact, *target) : exact;
}

#define PINTUCK_INSTANTIATE(Data, T)                                             \
  template Data<T> added(Device<T>&, const Data<T>&, const Data<T>&, double,     \
                         const std::optional<Target>&);                          \
  template Data<T> entrywise_product(Device<T>&, const Data<T>&, const Data<T>&, \
                                     const std::optional<Target>&);
PINTUCK_FOR_EACH_FORMAT(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
