#include "pintuck/source/project.hpp"

#include <algorithm>

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/source/spread_source.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

/// In least boxes. Work on a smaller core is over before messages could share it out.
constexpr Index largest_whole_core = 16;

template <class T>
Extents extents_after(Extents shape, const std::vector<Tensor<T>>& factors) {
  for (int k = 0; k < count(shape); ++k) {
    if (!factors[k].absent()) shape[k] = factors[k].columns();
  }
  return shape;
}

/// What this rank's blocks add to the box of the core that starts at `corner`.
template <class T>
void add_own_blocks(Source<T>& weighted, std::vector<Tensor<T>> factors, const Tensor<T>& core,
                    const Extents& corner, const PendingSums* norm) {
  Device<T>& device = weighted.device();
  const auto unweighted = weighted.unweighted();
  Source<T>& source = unweighted.source;
  const std::vector<Tensor<T>> for_the_core = fold_into(device, factors, unweighted.roots);
  // The norm's kernel sees the box as the core does, from the corner.
  const auto from_the_corner = [&](std::vector<Tensor<T>> vectors) {
    return parts_in(std::move(vectors),
                    {corner, Box{source.shape(), {}}.relative_to(corner).offsets});
  };
  const SharedTiling& tiling = source.traits().tiling;
  const Extents& own_extents = tiling ? tiling->mine().extents : source.shape();
  bool written = false;
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    const bool alone =
        box.extents == own_extents && extents_after(box.extents, factors) == core.extents;
    if (!std::exchange(written, true) && !alone) device.fill(core, 0);
    project_block(device, box.relative_to(corner), block, factors, core, !alone, norm,
                  from_the_corner(unweighted.roots));
  });
  if (!written && core.size() > 0) device.fill(core, 0);
  if (core.size() > 0 &&
      !std::all_of(for_the_core.begin(), for_the_core.end(), std::mem_fn(&Tensor<T>::absent)))
    device.weigh(core, parts_in(for_the_core, {corner, core.extents}), core);
}

/// Each rank projects its box in the modes where that makes it no larger. The other modes follow
/// one by one, each from boxes that span it. `pass` reads the source.
template <class T, class Pass>
Spread<T> projected_in_boxes(Source<T>& source, std::vector<Tensor<T>> later, const Pass& pass) {
  Device<T>& device = source.device();
  Tiling tiling = *source.traits().tiling;
  const Extents widest = tiling.widest();
  std::vector<Tensor<T>> now(later.size());
  Modes left;
  bool has_terms = false;
  for (int k = 0; k < source.order(); ++k) {
    if (later[k].absent()) continue;
    const bool is_split = source.traits().tiling->splits(k);
    if (is_split && later[k].columns() > widest[k]) {
      left.push_back(k);
      continue;
    }
    has_terms = has_terms || is_split;
    tiling = tiling.spanning(k, later[k].columns());
    std::swap(now[k], later[k]);
  }
  Spread<T> x{{}, std::make_shared<Tiling>(tiling)};
  x.local = pass(now, x.box(), !left.empty());
  if (has_terms)
    x = retiled(device, x,
                balanced_tiling(source.peers(), x.shape(), source.layout(),
                                left.empty() ? left : Modes{left[0]}, left),
                true);
  while (!left.empty()) {
    x = with_whole_mode(device, x, left[0], left);
    tiling = *x.tiling;
    std::vector<Tensor<T>> matrices(later.size());
    for (const int k : std::exchange(left, {})) {
      if (x.tiling->splits(k)) {
        left.push_back(k);
        continue;
      }
      matrices[k] = later[k].transposed();
      tiling = tiling.spanning(k, later[k].columns());
    }
    const Tensor<T> local =
        allocate_box(device, "pintuck::core", tiling.mine().extents, tiling.layout);
    if (local.size() > 0) multi_ttm(device, x.local, matrices, local);
    x = {local, std::make_shared<Tiling>(tiling)};
  }
  return x;
}

}  // namespace

template <class T>
Spread<T> projected_core(Source<T>& source, const std::vector<Tensor<T>>& factors,
                         const Tensor<T>& room, double* squared_norm) {
  Device<T>& device = source.device();
  Peers& peers = source.peers();
  const Region<T> region(device, "pintuck::project");
  const Extents ranks = extents_after(source.shape(), factors);
  const SharedTiling& tiling = source.traits().tiling;
  const PendingSums norm;
  const auto pass = [&](const std::vector<Tensor<T>>& now, const Box& box, bool may_borrow) {
    const bool copies = std::all_of(now.begin(), now.end(), std::mem_fn(&Tensor<T>::absent));
    Tensor<T> core;
    if (copies && may_borrow && source.is_in_memory() && box.size() > 0) {
      source.sweep([&](const Box& /*box*/, const Tensor<T>& block) { core = block; });
      if (squared_norm != nullptr) device.add_squared_norm(core, norm);
    } else {
      core = room.absent() || peers.size() > 1
                 ? allocate_box(device, "pintuck::core", box.extents, source.layout())
                 : room.reshaped(box.extents, source.layout());
      add_own_blocks(source, now, core, box.offsets, squared_norm != nullptr ? &norm : nullptr);
    }
    if (squared_norm != nullptr) {
      device.fence();
      source.check_range(*squared_norm = peers.total(norm[0].value()));
    }
    return core;
  };
  const Index entries = product(ranks);
  const bool stays_whole = peers.size() == 1 || entries <= largest_whole_core * peers.least_box;
  if (tiling && !stays_whole && !tiling->suits_a_sum(entries))
    return projected_in_boxes(source, factors, pass);
  const Tensor<T> core = pass(factors, Box::whole(ranks), false);
  const Region<T> reducing(device, "pintuck::reduce");
  source.sum(core);
  if (stays_whole) return {core};
  return own_box_of(device, peers, core);
}

template <class T>
Projection<T> project(Source<T>& source, const std::vector<Tensor<T>>& factors) {
  Projection<T> projection{};
  projection.core = projected_core(source, factors, {}, &projection.squared_norm);
  return projection;
}

template <class T>
Spread<T> multi_ttm(Device<T>& device, const Spread<T>& x, std::vector<Tensor<T>> matrices) {
  if (!x.tiling) return {multi_ttm(device, x.local, matrices)};
  for (Tensor<T>& matrix : matrices) matrix = matrix.transposed();
  return projected_core(SpreadSource<T>(device, x).get(), matrices);
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template Spread<T> projected_core(Source<T>&, const std::vector<Tensor<T>>&, const Tensor<T>&, \
                                    double*);                                                    \
  template Projection<T> project(Source<T>&, const std::vector<Tensor<T>>&);                     \
  template Spread<T> multi_ttm(Device<T>&, const Spread<T>&, std::vector<Tensor<T>>);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
