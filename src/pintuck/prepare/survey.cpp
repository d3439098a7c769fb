#include "pintuck/prepare/survey.hpp"

#include <algorithm>

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {

void Statistics::merge(const Statistics& other) {
  if (other.valid == 0) return;
  if (valid == 0) {
    *this = other;
    return;
  }
  const double share = static_cast<double>(other.valid) / static_cast<double>(valid + other.valid);
  const double rest = static_cast<double>(valid) / static_cast<double>(valid + other.valid);
  const double half_gap = other.mean / 2 - mean / 2;
  deviation =
      std::hypot(std::hypot(deviation * std::sqrt(rest), other.deviation * std::sqrt(share)),
                 half_gap * (2 * std::sqrt(share * rest)));
  mean = mean + half_gap * share + half_gap * share;
  valid += other.valid;
  low = std::min(low, other.low);
  high = std::max(high, other.high);
}

void Accumulator::change_unit(double size) {
  if (std::isinf(size)) return;
  const double unit = std::ldexp(1.0, std::ilogb(size));
  sum_ *= unit_ / unit;
  squares_ = squares_ * (unit_ / unit) * (unit_ / unit);
  unit_ = unit;
}

Statistics Accumulator::result() const {
  Statistics result = seen_;
  if (seen_.valid == 0) return result;
  const auto n = static_cast<double>(seen_.valid);
  result.mean = pivot_ + sum_ / n * unit_ + sum_ / n * unit_;
  result.deviation = 2 * std::sqrt(std::max(0.0, squares_ - sum_ * sum_ / n) / n) * unit_;
  return result;
}

template <class T>
void refuse_infinity(Source<T>& source) {
  try {
    largest_magnitude(source, NanIs::a_hole);
  } catch (const NonFiniteValue& error) {
    fail("the entry at index ", index_text(error.index()), " is Inf");
  }
  fail("the input changed while it was read");
}

std::vector<Statistics> survey(Source<double>& source, int mode) {
  Device<double>& device = source.device();
  std::vector<Accumulator> sums(mode >= 0 ? source.shape()[mode] : 1);
  Tensor<double> buffer;
  const auto add_part = [&](const Box& box, const Tensor<double>& part) {
    const Modes layout = part.layout();
    const bool dense = part.dense(layout);
    const Tensor<double> panel =
        dense ? part : device.reuse(buffer, "pintuck::panel", box.extents, layout);
    if (!dense) device.copy(part, panel);
    Staged<double> staged(device, panel, Staged<double>::needed);
    const double* values = staged.data();
    for_each_in_slices(box, layout, mode, [&](Index i, Index at) {
      if (!std::isnan(values[at])) sums[i].add(values[at]);
    });
  };
  source.sweep([&](const Box& box, const Tensor<double>& block) {
    for_each_part(box, block, {}, source.traits().panel_entries, add_part);
  });

  Peers& peers = source.peers();
  std::vector<Statistics> mine(sums.size());
  std::transform(sums.begin(), sums.end(), mine.begin(),
                 [](const Accumulator& sum) { return sum.result(); });
  std::vector<Statistics> all(mine.size() * peers.size());
  peers.all_gather(mine.data(), static_cast<Index>(mine.size() * sizeof(Statistics)), all.data());
  for (std::size_t i = mine.size(); i < all.size(); ++i) all[i % mine.size()].merge(all[i]);
  all.resize(mine.size());
  for (const Statistics& slice : all) {
    if (slice.low == -HUGE_VAL || slice.high == HUGE_VAL) refuse_infinity(source);
  }
  return all;
}

template void refuse_infinity(Source<float>&);
template void refuse_infinity(Source<double>&);

}  // namespace pintuck::detail
