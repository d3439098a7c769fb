#include "pintuck/tucker/data.hpp"

#include "pintuck/core/free_memory.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/project.hpp"

namespace pintuck::detail {

template <class T>
Index TuckerData<T>::stored_numbers() const {
  Index numbers = product(ranks());
  for (const Tensor<T>& factor : factors) numbers += factor.absent() ? 0 : factor.size();
  return numbers;
}

template <class T>
void TuckerData<T>::expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const {
  if (tiling) return expander(device, {offsets, out.extents})(offsets, out);
  check_inside({offsets, out.extents}, shape);
  if (out.size() == 0) return;
  const Region<T> region(device, "pintuck::reconstruct");
  Tensor<T> part = core;
  std::vector<Tensor<T>> rows(factors.size());
  for (int k = 0; k < count(shape); ++k) {
    if (factors[k].absent()) {
      part = part.slice(k, offsets[k], out.extents[k]);
    } else {
      rows[k] = factors[k].slice(0, offsets[k], out.extents[k]);
    }
  }
  // The kernels are fast when both sides run the same way.
  const Modes layout = out.layout();
  if (part.size() < out.size() && part.layout() != layout) {
    part = device.clone("pintuck::core", part, layout);
  }
  multi_ttm(device, part, rows, out);
}

template <class T>
Expander<T> TuckerData<T>::expander(Device<T>& device, const Box& region) const {
  TuckerData<T> own = *this;
  Extents corner(shape.size(), 0);
  if (tiling) {
    check_inside(region, shape);
    Tiling wanted{tiling->peers, shape, {}, boxes_of_all(holders(), region)};
    const Extents widest = wanted.widest();
    const Box hull = hull_of(wanted.boxes, count(shape));
    if (hull.size() == 0) return [](const Extents& /*offsets*/, const Tensor<T>& /*out*/) {};
    const bool is_small = wanted.suits_a_sum(product(ranks()));
    // The ranks expand together the modes of which each wants fewer entries than the core has.
    std::vector<Tensor<T>> rows(shape.size());
    for (int k = 0; k < count(shape); ++k) {
      if (factors[k].absent()) {
        corner[k] = region.offsets[k];
      } else if (widest[k] < ranks()[k] && !is_small) {
        rows[k] = std::exchange(own.factors[k], {}).slice(0, hull.offsets[k], hull.extents[k]);
        corner[k] = region.offsets[k];
        for (Box& box : wanted.boxes) box.offsets[k] -= hull.offsets[k];
      } else {
        wanted = wanted.spanning(k, ranks()[k]);
      }
      if (own.factors[k].absent()) own.shape[k] = region.extents[k];
    }
    const Spread<T> partly = std::all_of(rows.begin(), rows.end(), std::mem_fn(&Tensor<T>::absent))
                                 ? spread_core()
                                 : multi_ttm(device, spread_core(), rows);
    const Box& mine = wanted.mine();
    own.set_core({!partly.tiling ? partly.local.block(mine)
                  : is_small     ? gathered(device, partly).block(mine)
                                 : moved(device, partly, wanted.boxes)});
  }
  return [&device, own, corner](const Extents& offsets, const Tensor<T>& out) {
    own.expand(device, Box{offsets, {}}.relative_to(corner).offsets, out);
  };
}

template <class T>
void broadcast(Device<T>& device, Peers& peers, TuckerData<T>& result) {
  std::vector<Tensor<T>*> arrays;
  if (!result.tiling) {
    arrays.push_back(&result.core);
    for (Tensor<T>& factor : result.factors) arrays.push_back(&factor);
  }
  broadcast_tensors(device, peers, arrays, result.error, result.report.singular_values);
}

template <class T>
void TuckerData<T>::distribute_core(Device<T>& device, Peers& peers) {
  if (!tiling) set_core(own_box_of(device, peers, core));
}

template <class T>
void TuckerData<T>::set_error(Device<T>& device, double input_squared_norm) {
  Extents contracted;
  for (const Tensor<T>& factor : factors) {
    if (!factor.absent()) contracted.push_back(factor.rows());
  }
  if (contracted.empty()) {
    error = ErrorFigure::exact(std::sqrt(input_squared_norm))
                .measured(0, input_squared_norm, 2 * std::numeric_limits<T>::epsilon());
    return;
  }
  const Index pieces = device.traits().pieces_in(product(shape) * Index{sizeof(T)});
  error = ErrorFigure::from_norms(input_squared_norm, squared_norm(device, spread_core()),
                                  rounding_slack<T>(contracted, pieces));
}

template <class T>
Tensor<T> explicit_factor(Device<T>& device, const TuckerData<T>& t, int mode) {
  return t.factors[mode].absent() ? identity_matrix(device, t.shape[mode], t.shape[mode])
                                  : t.factors[mode];
}

void check_room_for_a_core(const Extents& ranks, Index limit) {
  constexpr double copies = 3;
  constexpr double always_there = 1 << 26;
  const double bytes = copies * sizeof(double) * entries_in(ranks);
  if (bytes > always_there && bytes > static_cast<double>(std::min(limit, free_memory())))
    fail("a Tucker core of ", shape_text(ranks), " would take ", bytes / copies / 1e9,
         " GB, which is more than memory allows; the htucker format needs no such core");
}

void take_leading_values(std::vector<double>& values, const std::vector<double>& exact) {
  values.resize(std::max(values.size(), exact.size()));
  std::copy(exact.begin(), exact.end(), values.begin());
  for (std::size_t i = 1; i < values.size(); ++i) values[i] = std::min(values[i], values[i - 1]);
}

template <class T>
TuckerData<T> compose(Device<T>& device, TuckerData<T> outer, const TuckerData<T>& inner) {
  outer.set_core(inner.spread_core());
  for (int k = 0; k < count(outer.shape); ++k) {
    Tensor<T>& factor = outer.factors[k];
    take_leading_values(outer.report.singular_values[k], inner.report.singular_values[k]);
    if (inner.factors[k].absent()) continue;
    if (factor.absent()) {
      factor = inner.factors[k];
      continue;
    }
    factor = matrix_product(device, factor, inner.factors[k]);
    const Tensor<T> signs = device.fix_signs(factor);
    std::vector<double> flips = device.to_host(signs).values;
    broadcast_tensors(device, outer.holders(), {&factor}, flips);
    const Box box = outer.spread_core().box();
    for (Index j = 0; box.size() > 0 && j < box.extents[k]; ++j) {
      const Tensor<T> slice = outer.core.slice(k, j, 1);
      if (flips[box.offsets[k] + j] < 0) device.combine(Combine::assign, -1, slice, slice);
    }
  }
  return outer;
}

#define PINTUCK_INSTANTIATE(T)                                               \
  template void broadcast(Device<T>&, Peers&, TuckerData<T>&);               \
  template struct TuckerData<T>;                                             \
  template Tensor<T> explicit_factor(Device<T>&, const TuckerData<T>&, int); \
  template TuckerData<T> compose(Device<T>&, TuckerData<T>, const TuckerData<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
