#include "pintuck/tucker/drop_slices.hpp"

namespace pintuck::detail {
namespace {

/// The greedy choice. `loss_of(k)` is that of the last slice of mode k at the present ranks, or
/// more.
template <class Loss>
void shrink_greedily(Extents& ranks, const Extents& shape, const Modes& modes, double allowed,
                     const Loss& loss_of) {
  while (true) {
    int best = -1;
    double best_price = std::numeric_limits<double>::infinity();
    for (const int k : modes) {
      const Index slice_entries = product(ranks) / ranks[k];
      const double price = loss_of(k) / static_cast<double>(slice_entries + shape[k]);
      if (ranks[k] == 1 || !(loss_of(k) <= allowed) || price >= best_price) continue;
      best = k;
      best_price = price;
    }
    if (best < 0) return;
    allowed -= loss_of(best);
    --ranks[best];
  }
}

/// What this rank has of the slices of a mode from `first` on, in the core's corner of these ranks.
template <class T>
Tensor<T> own_part(const Spread<T>& core, const Extents& ranks, int mode, Index first) {
  Box slices = Box::whole(ranks);
  slices.offsets[mode] = first;
  slices.extents[mode] -= first;
  return core.local.block(intersect(slices, core.box()).relative_to(core.box().offsets));
}

}  // namespace

/// A round measures all slices at once, and drops what fits by those norms, which count the slices'
/// crossings twice. The next round learns what really went.
template <class T>
double drop_slices(Device<T>& device, Spread<T>& core, const Extents& shape, const Modes& modes,
                   double allowed) {
  if (modes.empty()) return 0;
  constexpr int most_rounds = 3;
  const PendingSums lost;
  for (int round = 0; round < most_rounds; ++round) {
    const Box box = core.box();
    const std::vector<PendingSums> own =
        box.size() > 0 ? device.all_slice_norms(core.local, modes) : std::vector<PendingSums>();
    device.fence();
    Extents ranks = core.shape();
    // What was lost so far, and then the slices of each mode.
    std::vector<double> norms{lost[0].value()};
    Extents starts(shape.size());
    for (int m = 0; m < count(modes); ++m) {
      const int k = modes[m];
      norms.resize((starts[k] = count(norms)) + ranks[k]);
      for (Index i = 0; box.size() > 0 && i < box.extents[k]; ++i)
        norms[starts[k] + box.offsets[k] + i] = own[m][i].value();
    }
    core.peers().sum(norms.data(), count(norms));
    shrink_greedily(ranks, shape, modes, allowed - norms[0],
                    [&](int k) { return norms[starts[k] + ranks[k] - 1]; });
    if (ranks == core.shape()) return norms[0];
    for (const int k : modes) {
      Extents left = core.shape();
      if (const Tensor<T> gone = own_part(core, left, k, ranks[k]); gone.size() > 0)
        device.add_squared_norm(gone, lost);
      left[k] = ranks[k];
      core = core.block(Box::whole(left));
    }
  }
  device.fence();
  return core.peers().total(lost[0].value());
}

#define PINTUCK_INSTANTIATE(T) \
  template double drop_slices(Device<T>&, Spread<T>&, const Extents&, const Modes&, double);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
