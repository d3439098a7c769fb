#include "pintuck/tucker/arithmetic.hpp"

#include <array>

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/operations.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "pintuck/tucker/truncate_core.hpp"

namespace pintuck::detail {
namespace {

/// The squared distance of a truncation from `wide`, relative to its norm.
template <class T>
double measured_loss(Device<T>& device, const TuckerData<T>& wide, const TuckerData<T>& cut) {
  TuckerData<T> of_the_core = cut;
  of_the_core.shape = wide.ranks();
  of_the_core.factors = overlaps_of(device, wide, cut);
  const Tensor<T> own =
      allocate_box(device, "pintuck::core", wide.core.extents, wide.core.layout());
  of_the_core.expand(device, wide.spread_core().box().offsets, own);
  const Comparison mine = own.size() > 0 ? device.compare(wide.core, own, 1) : Comparison();
  std::array sums{mine.squared_distance, mine.squared_norm};
  wide.holders().sum(sums.data(), count(sums));
  return sums[0] > 0 ? sums[0] / sums[1] : 0;
}

/// The norms of the core's slices along a mode over the largest, or none if the last is like the
/// first.
template <class T>
std::vector<double> grades_of(Device<T>& device, const TuckerData<T>& t, int mode) {
  const auto norm_of = [&](Index j) {
    Box slice = Box::whole(t.ranks());
    slice.offsets[mode] = j;
    slice.extents[mode] = 1;
    return safe_norm(device, t.spread_core().block(slice).local, t.holders());
  };
  constexpr double alike = 0.01;
  if (norm_of(t.ranks()[mode] - 1) >= alike * norm_of(0)) return {};
  std::vector<double> grades(t.ranks()[mode]);
  for (int j = 0; j < count(grades); ++j) grades[j] = norm_of(j);
  const double largest = *std::max_element(grades.begin(), grades.end());
  for (double& grade : grades) grade = std::max(grade / largest, 1e-300);
  return grades;
}

}  // namespace

template <class T>
void orthogonalize_rows_apart(Device<T>& device, TuckerData<T>& t, int mode) {
  Tensor<T>& factor = t.factors[mode];
  const std::vector<double> grades =
      factor.rows() > factor.columns() ? grades_of(device, t, mode) : std::vector<double>();
  if (grades.empty()) return orthogonalize_mode(device, t, mode);
  HostMatrix graded = device.to_host(factor);
  for (Index i = 0; i < factor.size(); ++i) graded.values[i] *= grades[i / graded.rows];
  auto [q, r] = lapack::pivoted_qr(graded);
  for (Index i = 0; i < r.rows * r.columns; ++i) r.values[i] /= grades[i / r.rows];
  factor = device.to_device("pintuck::basis", q);
  Tensor<T> into_the_core = device.to_device("pintuck::rotation", r);
  broadcast_tensors(device, t.holders(), {&factor, &into_the_core});
  t.set_core(ttm(device, t.spread_core(), mode, into_the_core));
}

template <class T>
std::vector<Tensor<T>> overlaps_of(Device<T>& device, const TuckerData<T>& a,
                                   const TuckerData<T>& b) {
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
  return overlaps;
}

template <class T>
void orthogonalize_mode(Device<T>& device, TuckerData<T>& t, int mode) {
  Tensor<T>& factor = t.factors[mode];
  if (factor.absent()) return;
  if (factor.rows() <= factor.columns()) {
    t.set_core(ttm(device, t.spread_core(), mode, std::exchange(factor, {})));
    return;
  }
  ThinQr<T> qr = thin_qr(device, factor);
  broadcast_tensors(device, t.holders(), {&qr.q, &qr.r});
  t.set_core(ttm(device, t.spread_core(), mode, qr.r));
  factor = qr.q;
}

template <class T>
double norm(Device<T>& device, const TuckerData<T>& t) {
  return safe_norm(device, t.core, t.holders());
}

template <class T>
double inner(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b) {
  check_same_shape(a.shape, b.shape);
  const std::vector<Tensor<T>> overlaps = overlaps_of(device, a, b);
  return safe_inner(device, a, b, [&](const TuckerData<T>& x, const TuckerData<T>& y) {
    return dot(device, x.core, multi_ttm(device, y.core, overlaps));
  });
}

template <class T>
TuckerData<T> times_matrix(Device<T>& device, const TuckerData<T>& t, int mode,
                           const Tensor<T>& matrix) {
  check_ttm(t.shape, mode, matrix.extents);
  const double gain = gain_of(device, matrix);
  TuckerData<T> result = t;
  result.shape[mode] = matrix.rows();
  result.factors[mode] =
      t.factors[mode].absent() ? matrix : matrix_product(device, matrix, t.factors[mode]);
  orthogonalize_mode(device, result, mode);
  const double rounding = rounding_distance<T>({t.shape[mode], matrix.rows(), t.ranks()[mode]}) *
                          std::sqrt(static_cast<double>(t.ranks()[mode]));
  result.start_anew(ErrorFigure::of_product(t.error, gain, checked_norm(device, result), rounding),
                    count(t.shape));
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
  const double rounding = rounding_distance<T>(t.ranks());
  const double room = t.error.room_for(ErrorFigure::of_step(norm(device, t), 0, rounding, true),
                                       target.tolerance.value_or(0));
  // The losses are sums of rounded squares.
  constexpr double caution = 0.998;
  TuckerData<T> result = at_safe_scale(device, t, [&](const TuckerData<T>& wide) {
    // With this much room, the losses come from Gram matrices, whose rounding hides a small one.
    constexpr double epsilon = std::numeric_limits<T>::epsilon();
    const double noise = gram_resolves(room, epsilon) ? 16 * epsilon : 0;
    TruncationGoal goal{caution * room - noise, caps};
    goal.unresolved = 0;
    Truncation<T> cut = truncate_core(device, wide, goal);
    const double loss = noise == 0 || gram_resolves(cut.loss, epsilon)
                            ? cut.loss + noise
                            : measured_loss(device, wide, cut.result);
    cut.result.error = ErrorFigure::of_step(wide.error.norm(), loss, rounding, true);
    return cut.result;
  });
  result.error = t.error.then(result.error);
  result.report.ranks_lowered = !target.tolerance && any_lowered(target.ranks, result.ranks());
  conclude(device, result, target, t.error.reported());
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template void orthogonalize_mode(Device<T>&, TuckerData<T>&, int);                            \
  template std::vector<Tensor<T>> overlaps_of(Device<T>&, const TuckerData<T>&,                 \
                                              const TuckerData<T>&);                            \
  template void orthogonalize_rows_apart(Device<T>&, TuckerData<T>&, int);                      \
  template double norm(Device<T>&, const TuckerData<T>&);                                       \
  template double inner(Device<T>&, const TuckerData<T>&, const TuckerData<T>&);                \
  template TuckerData<T> times_matrix(Device<T>&, const TuckerData<T>&, int, const Tensor<T>&); \
  template TuckerData<T> orthogonalized(Device<T>&, TuckerData<T>);                             \
  template TuckerData<T> truncated(Device<T>&, const TuckerData<T>&, const Target&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
