#include "pintuck/core/stopwatch.hpp"
#include "pintuck/kernels/coding/kernel.hpp"
#include "pintuck/kernels/coding/transpose_lanes.hpp"
#include "pintuck/kernels/coding/wavelet_tiles.hpp"
#include "pintuck/kernels/host/kernels.hpp"

namespace pintuck::detail::host {
namespace {

/// Flattened, so that no part is shared with the copy that the team device builds with other flags.
template <class Kernel>
[[gnu::flatten]] void run_items(const Kernel kernel, Index first, Index end) {
  if constexpr (std::is_same_v<Kernel, coding::MoveLanes<std::int32_t>>) {
    if (const LaneTransposer faster(kernel); faster.applies()) return run_items(faster, first, end);
  }
  if constexpr (std::is_same_v<Kernel, coding::WaveletLevel<float>> ||
                std::is_same_v<Kernel, coding::WaveletLevel<double>>) {
    if (kernel.all_levels) return run_items(WaveletTiles(kernel), first, end);
  }
  for (Index item = first; item < end; ++item) kernel(item);
}

}  // namespace

template <class T>
void run(const Workers& workers, const CodingKernel<T>& kernel) {
  std::visit(
      [&](const auto& functor) {
        // Items differ in cost, so each worker takes many short runs of them.
        constexpr Index runs_for_a_worker = 32;
        const Index items = functor.items();
        const Index runs = std::min(items, runs_for_a_worker * workers.count);
        std::atomic<Index> next = 0;
        const auto take_a_run = [&] {
          const Index i = next++;
          if (i < runs) run_items(functor, items * i / runs, items * (i + 1) / runs);
          return i < runs;
        };
        // The first of many runs tells whether the rest is worth waking the other threads for.
        constexpr double seconds_worth_sharing = 5e-5;
        bool shares = true;
        if (workers.count > 1 && runs >= runs_for_a_worker) {
          const Stopwatch clock{};
          take_a_run();
          shares = clock.seconds() * static_cast<double>(runs) > seconds_worth_sharing;
        }
        const Index jobs = std::min<Index>(runs, shares ? workers.count : 1);
        workers.run(functor.label, static_cast<int>(jobs), [&](int /*worker*/) {
          while (take_a_run()) {
          }
        });
      },
      kernel.functor);
}

template void run(const Workers&, const CodingKernel<float>&);
template void run(const Workers&, const CodingKernel<double>&);

}  // namespace pintuck::detail::host
