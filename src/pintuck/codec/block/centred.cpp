#include "pintuck/codec/block/centred.hpp"

#include <algorithm>
#include "pintuck/kernels/sample.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail::codec {
namespace {

/// The root mean square of the difference between valid neighbours along a mode, from a few fibers.
template <class T>
double roughness(Device<T>& device, const Block<T>& block, int mode) {
  constexpr Index entries_looked_at = 1 << 16;
  const Tensor<T> x = block.x.slice(mode, 0, std::min(block.x.extents[mode], entries_looked_at));
  const Index fibers = x.size() / x.extents[mode];
  const Extents columns = sample_without_replacement(
      {0, 0, fiber_choice}, fibers, std::min(fibers, entries_looked_at / x.extents[mode]));
  const HostMatrix sample =
      device.to_host(MemorySource<T>(device, x).gather({{{mode}, columns}})[0]);
  double squares = 0;
  double pairs = 0;
  for (Index j = 0; j < sample.columns; ++j) {
    for (Index i = 1; i < sample.rows; ++i) {
      const double difference = sample(i, j) * block.scale - sample(i - 1, j) * block.scale;
      if (std::isnan(difference)) continue;
      squares += difference * difference;
      ++pairs;
    }
  }
  constexpr double nearly_flat = 1e-6;
  return pairs > 0 ? std::max(std::sqrt(squares / pairs), nearly_flat) : 1;
}

}  // namespace

template <class T>
Tensor<T> centred(Workspace<T>& work, const Block<T>& block, T mean) {
  Tensor<T> z = work.take(block.x.extents);
  const bool has_holes = block.valid.valid < z.size();
  const coding::Centre<T> centre{values_of(block.x),          values_of(z), z.size(),
                                 static_cast<T>(block.scale), mean,         has_holes};
  if (has_holes) work.device().fill(z, static_cast<T>(block.valid.mean * block.scale - mean));
  work.run(centre);
  if (!has_holes) return z;

  // Blurs from coarse to fine, and puts the valid entries back each time. A smooth mode is blurred
  // further, and the lengths count in the roughest of the two smoothest modes.
  std::vector<double> rough(z.order());
  for (int k = 0; k < z.order(); ++k) rough[k] = roughness(work.device(), block, k);
  std::vector<double> sorted = rough;
  std::sort(sorted.begin(), sorted.end());
  const double unit = sorted[std::min(1, z.order() - 1)];
  for (const double length : {32.0, 16.0, 8.0, 6.0, 4.0, 3.0, 2.0, 1.5, 1.0, 0.7, 0.5, 0.3}) {
    for (int k = 0; k < z.order(); ++k) {
      const double reach =
          std::min(length * unit / rough[k], static_cast<double>(z.extents[k]) / 4);
      work.run(coding::Smooth<T>{values_of(z), work.fibering(z.extents, k),
                                 static_cast<T>(reach / (reach + 1))});
    }
    work.run(centre);
  }
  return z;
}

#define PINTUCK_INSTANTIATE(T) template Tensor<T> centred(Workspace<T>&, const Block<T>&, T);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
