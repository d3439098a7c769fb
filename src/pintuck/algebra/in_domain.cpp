#include "pintuck/algebra/in_domain.hpp"

#include "pintuck/algebra/parts.hpp"
#include "pintuck/algebra/valid_entries.hpp"
#include "pintuck/source/masks.hpp"

namespace pintuck::detail::in_domain {
namespace {

/// `t` with the roots that `like` has, in all modes but `apart`. Those of equal weights differ only
/// where a zero was lifted for another precision.
template <class T, template <class> class Data>
Data<T> aligned(Device<T>& device, const Data<T>& t, const Data<T>& like, int apart = -1) {
  const int order = count(t.shape);
  Domain wanted = t.domain;
  for (int k = 0; k < order; ++k) {
    const std::vector<double>& mine = of_mode(t.domain.weights, k);
    const std::vector<double>& theirs = of_mode(like.domain.weights, k);
    if (k == apart ? mine.empty() != theirs.empty() : mine != theirs)
      reject("the operands have different weights in mode ", k,
             "; with_weights gives one of them those of the other");
    if (k != apart) set_weights(wanted, order, k, theirs, of_mode(like.domain.roots, k));
  }
  return reweighted(device, t, wanted);
}

Domain common_domain(const Approximation& a, const Approximation& b) {
  check_same_shape(a.shape, b.shape);
  Domain domain = a.domain;
  domain.mask = united(a.domain.mask, b.domain.mask);
  return domain;
}

Domain without_weights(Domain domain, int order, const Modes& modes) {
  for (const int k : modes) set_weights(domain, order, k);
  return domain;
}

void take_along(Domain& domain, int order, int mode, const Extents& indices) {
  domain.mask = detail::taken_along(domain.mask, mode, indices);
  if (of_mode(domain.weights, mode).empty()) return;
  std::vector<double> weights;
  std::vector<double> roots;
  for (const Index i : indices) {
    weights.push_back(domain.weights[mode][i]);
    roots.push_back(domain.roots[mode][i]);
  }
  set_weights(domain, order, mode, weights, roots);
}

/// Of operation(target), whose tolerance counts from the completed result.
template <class T, class Operation>
auto rounded(Device<T>& device, const Domain& domain, const std::optional<Target>& target,
             const Operation& operation) {
  const auto first = operation(target);
  auto result = settled(device, first, domain);
  const auto will_do = [&] {
    return !result.report.tolerance_met || result.error.within(*target->tolerance);
  };
  if (domain.mask.empty() || !target || !target->tolerance || will_do()) return result;
  if (constexpr double caution = 0.98; result.error.norm() > 0) {
    Target aim = *target;
    *aim.tolerance *= caution * result.error.norm() / first.error.norm();
    result = settled(device, operation(aim), domain);
    if (will_do()) return result;
  }
  return truncated(device, settled(device, operation(std::nullopt), domain), *target);
}

/// Of all entries. Each row weighs the plain entries of its mode.
template <class T, template <class> class Data>
Data<T> of_all_entries(Device<T>& device, const Data<T>& t, Statistic statistic, const Modes& modes,
                       const Weights& rows) {
  const int order = count(t.shape);
  const Domain left = without_weights({t.domain.weights, {}, t.domain.roots}, order, modes);
  if (statistic != Statistic::variance)
    return settled(device, detail::reduced(device, t, statistic, modes, rows), left);
  // A square would have the roots of the other modes twice.
  const Domain of_these_modes = without_weights(t.domain, order, complement(modes, order));
  Data<T> plain = detail::reduced(device, reweighted(device, completed(device, t), of_these_modes),
                                  statistic, modes, rows);
  plain.domain = {};
  return reweighted(device, plain, left);
}

}  // namespace

template <class T, template <class> class Data>
Data<T> settled(Device<T>& device, Data<T> result, const Domain& domain) {
  result.domain = domain;
  if (ErrorFigure& error = result.error; !result.domain.mask.empty())
    error = error.narrowed_to_valid_entries(valid_norm(device, result) -
                                            error.highest() * error.norm());
  result.publish_error();
  return result;
}

template <class T, template <class> class Data>
Data<T> reweighted(Device<T>& device, const Data<T>& t, const Domain& domain) {
  if (domain.weights == t.domain.weights && domain.roots == t.domain.roots) return t;
  Weights ratios(t.shape.size());
  for (int k = 0; k < count(t.shape); ++k) {
    const std::vector<double>& from = of_mode(t.domain.roots, k);
    const std::vector<double>& to = of_mode(domain.roots, k);
    if (from == to) continue;
    for (Index i = 0; i < t.shape[k]; ++i)
      ratios[k].push_back((to.empty() ? 1 : to[i]) / (from.empty() ? 1 : from[i]));
  }
  return settled(device, scaled_along(device, t, ratios),
                 {domain.weights, t.domain.mask, domain.roots});
}

template <class T, template <class> class Data>
Data<T> completed(Device<T>& device, const Data<T>& t) {
  if (t.domain.mask.empty()) return t;
  Data<T> result = t;
  result.domain.mask = {};
  result.start_anew(ErrorFigure::of_product(t.error, 1, detail::norm(device, t), 0), spectra_of(t));
  return result;
}

template <class T, template <class> class Data>
double norm(Device<T>& device, const Data<T>& t) {
  return t.domain.mask.empty() ? detail::norm(device, t) : valid_norm(device, t);
}

template <class T, template <class> class Data>
double inner(Device<T>& device, const Data<T>& a, const Data<T>& b) {
  const Mask mask = common_domain(a, b).mask;
  const Data<T> other = aligned(device, b, a);
  return mask.empty() ? detail::inner(device, a, other) : valid_inner(device, a, other, mask);
}

template <class T, template <class> class Data>
Data<T> added(Device<T>& device, const Data<T>& a, const Data<T>& b, double weight,
              const std::optional<Target>& target) {
  const Domain domain = common_domain(a, b);
  const Data<T> other = aligned(device, b, a);
  return rounded(device, domain, target, [&](const std::optional<Target>& aim) {
    return detail::added(device, a, other, weight, aim);
  });
}

template <class T, template <class> class Data>
Data<T> entrywise_product(Device<T>& device, const Data<T>& a, const Data<T>& b,
                          const std::optional<Target>& target) {
  const Domain domain = common_domain(a, b);
  // The product is to have the roots only once.
  const Data<T> plain = reweighted(device, aligned(device, b, a), {});
  return rounded(device, domain, target, [&](const std::optional<Target>& aim) {
    return detail::entrywise_product(device, a, plain, aim);
  });
}

template <class T, template <class> class Data>
Data<T> concatenated(Device<T>& device, std::vector<Data<T>> parts, int mode,
                     const std::optional<Target>& target) {
  const int order = count(joined_shape(parts, mode));
  std::vector<Mask> masks;
  Extents lengths;
  std::vector<double> weights;
  std::vector<double> roots;
  const auto append = [&](std::vector<double>& all, const Weights& more) {
    all.insert(all.end(), of_mode(more, mode).begin(), of_mode(more, mode).end());
  };
  for (Data<T>& part : parts) {
    part = aligned(device, part, parts[0], mode);
    masks.push_back(part.domain.mask);
    lengths.push_back(part.shape[mode]);
    append(weights, part.domain.weights);
    append(roots, part.domain.roots);
  }
  Domain domain = parts[0].domain;
  domain.mask = joined(masks, lengths, mode);
  set_weights(domain, order, mode, weights, roots);
  return rounded(device, domain, target, [&](const std::optional<Target>& aim) {
    return detail::concatenated(device, parts, mode, aim);
  });
}

template <class T, template <class> class Data>
Data<T> sliced(Device<T>& device, const Data<T>& t, const std::vector<Stride>& strides) {
  Data<T> part = detail::sliced(device, t, strides);
  Domain domain = t.domain;
  for (int k = 0; k < count(strides) && !is_plain(domain); ++k) {
    const auto [first, length, step] = strides[k];
    if (length == t.shape[k] && first == 0) continue;
    Extents indices(length);
    for (Index i = 0; i < length; ++i) indices[i] = first + i * step;
    take_along(domain, count(strides), k, indices);
  }
  return settled(device, std::move(part), domain);
}

template <class T, template <class> class Data>
Data<T> taken_along(Device<T>& device, const Data<T>& t, int mode, const Extents& indices) {
  Data<T> part = detail::taken_along(device, t, mode, indices);
  Domain domain = t.domain;
  take_along(domain, count(t.shape), mode, indices);
  return settled(device, std::move(part), domain);
}

template <class T, template <class> class Data>
Data<T> squeezed(Device<T>& device, const Data<T>& t, const Modes& modes) {
  const int order = count(t.shape);
  check_modes(modes, order, "the modes to drop");
  Data<T> result = detail::squeezed(
      device, reweighted(device, t, without_weights(t.domain, order, modes)), modes);
  const Modes kept = complement(modes, order);
  result.domain = {{}, with_modes(t.domain.mask, kept)};
  for (int i = 0; i < count(kept); ++i)
    set_weights(result.domain, count(kept), i, of_mode(t.domain.weights, kept[i]),
                of_mode(t.domain.roots, kept[i]));
  result.publish_error();
  return result;
}

template <class T, template <class> class Data>
Data<T> times_matrix(Device<T>& device, const Data<T>& t, int mode, const Tensor<T>& matrix) {
  check_ttm(t.shape, mode, matrix.extents);
  Data<T> product = detail::times_matrix(
      device, t, mode, divided_along(device, matrix, 1, of_mode(t.domain.roots, mode)));
  Domain domain = without_weights(t.domain, count(t.shape), {mode});
  if (changes_along(domain.mask, mode)) {
    const HostMatrix values = device.to_host(matrix);
    std::vector<Extents> sources(values.rows);
    for (Index i = 0; i < values.rows; ++i) {
      for (Index j = 0; j < values.columns; ++j) {
        if (values(i, j) != 0) sources[i].push_back(j);
      }
    }
    domain.mask = mixed_along(domain.mask, mode, sources);
  }
  return settled(device, std::move(product), domain);
}

template <class T, template <class> class Data>
Data<T> reduced(Device<T>& device, const Data<T>& t, Statistic statistic, const Modes& modes,
                const Weights& weights) {
  if (is_plain(t.domain)) return detail::reduced(device, t, statistic, modes, weights);
  check_modes(modes, count(t.shape), "the modes to reduce");
  Weights lists = weights.empty() ? Weights(modes.size()) : weights;
  for (int i = 0; i < count(modes) && lists.size() == modes.size(); ++i) {
    if (!lists[i].empty() || statistic == Statistic::sum) continue;
    for (const double root : of_mode(t.domain.roots, modes[i])) lists[i].push_back(root * root);
  }
  const Weights rows = rows_of(t.shape, statistic, modes, lists);
  std::array<Modes, 2> by_the_mask;
  std::array<Weights, 2> their_rows;
  for (int i = 0; i < count(modes); ++i) {
    const int changes = changes_along(t.domain.mask, modes[i]) ? 1 : 0;
    by_the_mask[changes].push_back(modes[i]);
    their_rows[changes].push_back(rows[i]);
  }
  // Along a mode where the mask stays the same, a sum needs no pass, and leaves less for one.
  if (!by_the_mask[0].empty() && !by_the_mask[1].empty() && statistic != Statistic::variance)
    return in_domain::reduced(
        device, in_domain::reduced(device, t, statistic, by_the_mask[0], their_rows[0]), statistic,
        by_the_mask[1], their_rows[1]);
  Data<T> filled = of_all_entries(device, t, statistic, modes, rows);
  Domain domain = filled.domain;
  domain.mask = t.domain.mask;
  if (by_the_mask[1].empty()) return settled(device, std::move(filled), domain);
  const Data<T> result = reduced_over_valid_entries(device, t, statistic, modes, rows, filled);
  return settled(device, result, result.domain);
}

#define PINTUCK_INSTANTIATE(Data, T)                                                             \
  template double norm(Device<T>&, const Data<T>&);                                              \
  template double inner(Device<T>&, const Data<T>&, const Data<T>&);                             \
  template Data<T> added(Device<T>&, const Data<T>&, const Data<T>&, double,                     \
                         const std::optional<Target>&);                                          \
  template Data<T> entrywise_product(Device<T>&, const Data<T>&, const Data<T>&,                 \
                                     const std::optional<Target>&);                              \
  template Data<T> concatenated(Device<T>&, std::vector<Data<T>>, int,                           \
                                const std::optional<Target>&);                                   \
  template Data<T> sliced(Device<T>&, const Data<T>&, const std::vector<Stride>&);               \
  template Data<T> taken_along(Device<T>&, const Data<T>&, int, const Extents&);                 \
  template Data<T> squeezed(Device<T>&, const Data<T>&, const Modes&);                           \
  template Data<T> times_matrix(Device<T>&, const Data<T>&, int, const Tensor<T>&);              \
  template Data<T> reduced(Device<T>&, const Data<T>&, Statistic, const Modes&, const Weights&); \
  template Data<T> reweighted(Device<T>&, const Data<T>&, const Domain&);                        \
  template Data<T> completed(Device<T>&, const Data<T>&);                                        \
  template Data<T> settled(Device<T>&, Data<T>, const Domain&);
PINTUCK_FOR_EACH_FORMAT(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::in_domain
