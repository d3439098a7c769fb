#include "pintuck/tucker/arithmetic.hpp"

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/certify.hpp"
#include "pintuck/source/guard.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "pintuck/tucker/truncate_core.hpp"

namespace pintuck::detail {
namespace {

template <class T>
void orthogonalize_mode(Device<T>& device, TuckerData<T>& t, int mode) {
  Tensor<T>& factor = t.factors[mode];
  if (factor.absent()) return;
  if (factor.rows() <= factor.columns()) {
    t.core = ttm(device, t.core, mode, std::exchange(factor, {}));
    return;
  }
  const ThinQr<T> qr = thin_qr(device, factor);
  t.core = ttm(device, t.core, mode, qr.r);
  factor = qr.q;
}

}  // namespace

template <class T>
double norm(Device<T>& device, const TuckerData<T>& t) {
  return safe_norm(device, t.core);
}

template <class T>
double inner(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b) {
  check_same_shape(a.shape, b.shape);
  std::vector<Tensor<T>> overlaps;
  for (int k = 0; k < count(a.shape); ++k) {
    const Tensor<T> left = a.factors[k].transposed();
    const Tensor<T>& right = b.factors[k];
    if (left.absent() || right.absent()) {
      overlaps.push_back(left.absent() ? right : left);
    } else {
      overlaps.push_back(matrix_product(device, left, right));
    }
  }
  return dot(device, a.core, multi_ttm(device, b.core, overlaps));
}

template <class T>
TuckerData<T> times_matrix(Device<T>& device, const TuckerData<T>& t, int mode,
                           const Tensor<T>& matrix) {
  check_ttm(t.shape, mode, matrix.extents);
  TuckerData<T> result = t;
  result.shape[mode] = matrix.rows();
  result.factors[mode] =
      t.factors[mode].absent() ? matrix : matrix_product(device, matrix, t.factors[mode]);
  orthogonalize_mode(device, result, mode);
  result.stand_alone(norm(device, result), count(t.shape));
  return result;
}

template <class T>
TuckerData<T> orthogonalized(Device<T>& device, TuckerData<T> t) {
  for (int k = 0; k < count(t.shape); ++k) orthogonalize_mode(device, t, k);
  return t;
}

template <class T>
TuckerData<T> truncated(Device<T>& device, const TuckerData<T>& t, const Target& target) {
  check_request(t.shape, target, {});
  const Extents caps = tucker_ranks(t.shape, target, {});
  const double rounding = rounding_slack<T>(t.ranks()) / 3;
  const double room = t.fit.room_below(target.tolerance.value_or(0) - rounding);

  // The guard's scale applies to the core, so the input's norm is carried as a ratio to the core's.
  const double core_norm = norm(device, t);
  const double ratio = core_norm > 0 ? t.report.input_norm / core_norm : 1;
  double loss = 0;
  MemorySource<T> core(device, t.core);
  TuckerData<T> result = guarded(core, [&](Source<T>& scaled) {
    TuckerData<T> wide = t;
    wide.core = scaled.fetch(Box::whole(t.ranks()), 0);
    const double squared_norm = device.squared_norm(wide.core);
    scaled.vet(squared_norm);
    wide.report.input_norm = ratio * std::sqrt(squared_norm);
    wide.report.singular_values.assign(t.shape.size(), {});
    Truncation<T> cut = truncate_core(device, wide, 0.998 * room, caps, {});
    loss = cut.loss;
    return cut.result;
  });
  result.report.input_norm = t.report.input_norm;
  result.fit = t.fit.after_projection(loss).moved_by(rounding);
  result.report.ranks_lowered = !target.tolerance && any_lowered(target.ranks, result.ranks());
  conclude(device, result, target, t.fit.reported());
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template double norm(Device<T>&, const TuckerData<T>&);                                       \
  template double inner(Device<T>&, const TuckerData<T>&, const TuckerData<T>&);                \
  template TuckerData<T> times_matrix(Device<T>&, const TuckerData<T>&, int, const Tensor<T>&); \
  template TuckerData<T> orthogonalized(Device<T>&, TuckerData<T>);                             \
  template TuckerData<T> truncated(Device<T>&, const TuckerData<T>&, const Target&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
