#include "pintuck/accuracy/residual.hpp"

#include <algorithm>

namespace pintuck::detail {
namespace {

Comparison over_all_ranks(Peers& peers, const ComparisonSum& mine) {
  ComparisonSum all;
  for (const Comparison& part : peers.from_all(mine.value())) all.add(part);
  return all.value();
}

}  // namespace

template <class T>
auto ResidualPass<T>::run(Source<T>& source) const -> Sums {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::residual");
  // Every panel may read the whole approximation, so it should be the larger of the two. But a few
  // such reads cost less than the fresh pages of a panel as large as the tensor.
  constexpr Index fewest_panels = 8;
  const auto& traits = source.traits();
  const Index entries =
      std::max(traits.panel_entries,
               std::min({4 * stored_numbers, source.size() / source.peers().size() / fewest_panels,
                         traits.spare_entries}));
  ComparisonSum plain;
  ComparisonSum other;
  Tensor<T> buffer;
  Tensor<T> second_buffer;
  source.sweep([&](const Box& box, const Tensor<T>& block) {
    for_each_part(box, block, {}, entries, [&](const Box& at, const Tensor<T>& part) {
      const Tensor<T> panel = device.reuse(buffer, "pintuck::panel", at.extents, part.layout());
      approximation(at.offsets, panel);
      plain.add(device.compare(part, panel, scale));
      if (watch) watch(part, panel);
      if (!other_units) return;
      const Tensor<T> data =
          device.reuse(second_buffer, "pintuck::panel", at.extents, part.layout());
      device.copy(part, data);
      other_units(at, data);
      other_units(at, panel);
      other.add(device.compare(data, panel, 1));
    });
  });
  const Comparison sums = over_all_ranks(source.peers(), plain);
  return {sums, other_units ? over_all_ranks(source.peers(), other) : sums};
}

template struct ResidualPass<float>;
template struct ResidualPass<double>;

}  // namespace pintuck::detail
