#include "pintuck/archive/slice_sizes.hpp"

#include <cmath>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {

SliceSizes::SliceSizes(const Extents& shape) {
  constexpr Index longest_stack = 100;
  constexpr Index smallest_field = 256;
  for (const Index extent : shape)
    modes_.emplace_back(
        extent <= longest_stack && product(shape) / extent >= smallest_field ? extent : 0);
}

template <class T>
void SliceSizes::add(const Box& box, const Modes& layout, const T* values) {
  const Index size = box.size();
  const Index samples = std::clamp<Index>(size / 64, std::min<Index>(size, 256), 4096);
  for (Index i = 1; i <= samples; ++i) {
    // Steps by the golden ratio, which no period of the data follows.
    const double share = static_cast<std::uint32_t>(0x9e3779b9U * i) * 0x1p-32;
    auto place = static_cast<Index>(share * static_cast<double>(size));
    const double value = std::abs(values[place]);
    for (const int k : layout) {
      if (!modes_[k].empty() && !std::isnan(value)) {
        Slice& slice = modes_[k][box.offsets[k] + place % box.extents[k]];
        slice = {slice.seen + 1, std::max(slice.peak, value)};
      }
      place /= box.extents[k];
    }
  }
}

SliceSizes SliceSizes::of_all(Peers& peers) const {
  SliceSizes all = *this;
  for (std::vector<Slice>& slices : all.modes_) {
    if (slices.empty()) continue;
    std::vector<Slice> each(slices.size() * peers.size());
    peers.all_gather(slices.data(), count(slices) * Index{sizeof(Slice)}, each.data());
    std::fill(slices.begin(), slices.end(), Slice());
    for (std::size_t i = 0; i < each.size(); ++i) {
      Slice& slice = slices[i % slices.size()];
      slice = {slice.seen + each[i].seen, std::max(slice.peak, each[i].peak)};
    }
  }
  return all;
}

std::string SliceSizes::warning(double rmse) const {
  constexpr Index enough_samples = 8;
  constexpr double peak_in_the_noise = 10;
  constexpr double jump = 100;
  for (int k = 0; k < count(modes_); ++k) {
    const std::vector<Slice>& slices = modes_[k];
    for (int i = 0; i < count(slices); ++i) {
      const double peak = slices[i].peak;
      const double beside = std::max(slices[std::max(i - 1, 0)].peak,
                                     slices[std::min(i + 1, count(slices) - 1)].peak);
      if (slices[i].seen >= enough_samples && peak > 0 && peak < peak_in_the_noise * rmse &&
          beside > jump * peak)
        return text("slice ", i, " of mode ", k, " reaches only about ", peak, ", so an RMSE of ",
                    rmse,
                    " leaves little of it; for fields of different size, --rel-error suits better");
    }
  }
  return "";
}

template void SliceSizes::add(const Box&, const Modes&, const float*);
template void SliceSizes::add(const Box&, const Modes&, const double*);

}  // namespace pintuck::detail
