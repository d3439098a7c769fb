#include "pintuck/tucker/drop_slices.hpp"

namespace pintuck::detail {
namespace {

/// The greedy choice. `loss_of(k)` is that of the last slice of mode k at the present ranks, or
/// more.
template <class Loss>
double shrink_greedily(Extents& ranks, const Extents& shape, const Modes& modes, double allowed,
                       const Loss& loss_of) {
  // What each mode's last slice holds at least. This spares most of the measurements.
  std::vector<double> floors(shape.size(), 0);
  double lost = 0;
  while (true) {
    int best = -1;
    double best_loss = 0;
    double best_price = std::numeric_limits<double>::infinity();
    for (const int k : modes) {
      const Index slice_entries = product(ranks) / ranks[k];
      const auto saved = static_cast<double>(slice_entries + shape[k]);
      if (ranks[k] == 1 || lost + floors[k] > allowed || floors[k] / saved >= best_price) continue;
      const double loss = floors[k] = loss_of(k);
      if (lost + loss > allowed || loss / saved >= best_price) continue;
      best = k;
      best_loss = loss;
      best_price = loss / saved;
    }
    if (best < 0) return lost;
    --ranks[best];
    lost += best_loss;
    // A slice can have lost no more than all that was dropped since it was measured.
    for (double& floor : floors) floor = std::max(0.0, floor - best_loss);
    floors[best] = 0;
  }
}

/// A wait for each slice would take longer than all else. So a round measures all slices at once,
/// and drops what fits by those norms, which count the slices' crossings twice. The next round
/// learns what really went.
template <class T>
double drop_in_rounds(Device<T>& device, Tensor<T>& core, const Extents& shape, const Modes& modes,
                      double allowed) {
  constexpr int most_rounds = 3;
  const PendingSums lost;
  for (int round = 0; round < most_rounds; ++round) {
    std::vector<PendingSums> norms(shape.size());
    for (const int k : modes) norms[k] = device.slice_norms(core, k);
    device.fence();
    Extents ranks = core.extents;
    shrink_greedily(ranks, shape, modes, allowed - lost[0].value(),
                    [&](int k) { return norms[k][ranks[k] - 1].value(); });
    if (ranks == core.extents) return lost[0].value();
    for (const int k : modes) {
      device.add_squared_norm(core.slice(k, ranks[k], core.extents[k] - ranks[k]), lost);
      core = core.slice(k, 0, ranks[k]);
    }
  }
  device.fence();
  return lost[0].value();
}

}  // namespace

template <class T>
double drop_slices(Device<T>& device, Tensor<T>& core, const Extents& shape, const Modes& modes,
                   double allowed) {
  if (modes.empty()) return 0;
  if (device.traits().team_kernels) return drop_in_rounds(device, core, shape, modes, allowed);
  Extents ranks = core.extents;
  const double lost = shrink_greedily(ranks, shape, modes, allowed, [&](int k) {
    return device.squared_norm(core.block(Box::whole(ranks)).slice(k, ranks[k] - 1, 1));
  });
  core = core.block(Box::whole(ranks));
  return lost;
}

#define PINTUCK_INSTANTIATE(T) \
  template double drop_slices(Device<T>&, Tensor<T>&, const Extents&, const Modes&, double);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
