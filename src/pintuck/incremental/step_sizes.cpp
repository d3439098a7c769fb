#include "pintuck/incremental/step_sizes.hpp"

#include "pintuck/linalg/lapack.hpp"
#include "pintuck/source/project.hpp"

namespace pintuck::detail {
namespace {

/// None is zero.
std::vector<double> norms_along_time(Device<double>& device, const TuckerData<double>& t) {
  std::vector<double> norms(t.ranks()[0]);
  if (t.core.size() > 0) {
    const PendingSums sums = device.slice_norms(t.core, 0);
    device.fence();
    for (Index i = 0; i < t.core.rows(); ++i)
      norms[t.spread_core().box().offsets[0] + i] = sums[i].value();
  }
  t.holders().sum(norms.data(), count(norms));
  for (double& norm : norms) norm = std::max(std::sqrt(norm), 1e-20);
  return norms;
}

}  // namespace

std::vector<double> restore_step_sizes(Device<double>& device, TuckerData<double>& t,
                                       const std::vector<double>& sizes, double epsilon,
                                       double least_in_the_factor) {
  const Index steps = t.shape[0];
  std::vector<double> moved(steps, epsilon);
  if (t.factors[0].absent()) {
    const Box box = t.spread_core().box();
    for (Index i = 0; box.size() > 0 && i < box.extents[0]; ++i)
      device.combine(Combine::assign, sizes[box.offsets[0] + i], t.core.slice(0, i, 1),
                     t.core.slice(0, i, 1));
    return moved;
  }
  const HostMatrix old = device.to_host(t.factors[0]);
  const std::vector<double> norms = norms_along_time(device, t);
  HostMatrix sized(steps, old.columns);
  for (Index j = 0; j < sized.columns; ++j) {
    for (Index i = 0; i < sized.rows; ++i) sized(i, j) = sizes[i] * old(i, j) * norms[j];
  }
  auto [q, r] = lapack::pivoted_qr(sized);
  const HostMatrix again = lapack::product(q, r);
  std::vector<double> new_norms(r.rows);
  for (Index j = 0; j < r.columns; ++j) {
    for (Index i = 0; i < r.rows; ++i) {
      new_norms[i] += std::abs(r(i, j));
      r(i, j) /= norms[j];
    }
  }
  const double rounding =
      epsilon + 2 * static_cast<double>(r.columns) * std::numeric_limits<double>::epsilon();
  for (Index i = 0; i < steps; ++i) {
    if (sizes[i] == 0) continue;
    double distance = 0;
    for (Index j = 0; j < sized.columns; ++j) distance += std::abs(again(i, j) - sized(i, j));
    for (Index j = 0; j < q.columns; ++j)
      distance += (rounding * std::abs(q(i, j)) + least_in_the_factor) * new_norms[j];
    moved[i] = distance / sizes[i];
  }
  t.factors[0] = device.to_device("pintuck::basis", q);
  Tensor<double> into_the_core = device.to_device("pintuck::rotation", r);
  broadcast_tensors(device, t.holders(), {&t.factors[0], &into_the_core});
  t.set_core(ttm(device, t.spread_core(), 0, into_the_core));
  return moved;
}

}  // namespace pintuck::detail
