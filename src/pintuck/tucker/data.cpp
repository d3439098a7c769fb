#include "pintuck/tucker/data.hpp"

#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"

namespace pintuck::detail {

template <class T>
Index TuckerData<T>::stored_numbers() const {
  Index numbers = core.size();
  for (const Tensor<T>& factor : factors) numbers += factor.absent() ? 0 : factor.size();
  return numbers;
}

template <class T>
void TuckerData<T>::expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const {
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
  error = ErrorFigure::from_norms(input_squared_norm, device.squared_norm(core),
                                  rounding_slack<T>(contracted, pieces));
}

template <class T>
Tensor<T> explicit_factor(Device<T>& device, const TuckerData<T>& t, int mode) {
  return t.factors[mode].absent() ? identity_matrix(device, t.shape[mode], t.shape[mode])
                                  : t.factors[mode];
}

void take_leading_values(std::vector<double>& values, const std::vector<double>& exact) {
  values.resize(std::max(values.size(), exact.size()));
  std::copy(exact.begin(), exact.end(), values.begin());
  for (std::size_t i = 1; i < values.size(); ++i) values[i] = std::min(values[i], values[i - 1]);
}

template <class T>
TuckerData<T> compose(Device<T>& device, TuckerData<T> outer, const TuckerData<T>& inner) {
  outer.core = inner.core;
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
    const HostMatrix flips = device.to_host(signs);
    for (Index j = 0; j < flips.rows; ++j) {
      const Tensor<T> slice = outer.core.slice(k, j, 1);
      if (flips(j, 0) < 0) device.combine(Combine::assign, -1, slice, slice);
    }
  }
  return outer;
}

#define PINTUCK_INSTANTIATE(T)                                               \
  template struct TuckerData<T>;                                             \
  template Tensor<T> explicit_factor(Device<T>&, const TuckerData<T>&, int); \
  template TuckerData<T> compose(Device<T>&, TuckerData<T>, const TuckerData<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
