#include "pintuck/codec/block/layers.hpp"

namespace pintuck::detail::codec {

void End::merge(const End& other) {
  if (other.value == value) {
    *this = {value, times + other.times, std::min(next, other.next)};
  } else if (other.value < value) {
    *this = {other.value, other.times, std::min(value, other.next)};
  } else {
    next = std::min(next, other.value);
  }
}

void BlockSurvey::merge(const BlockSurvey& other) {
  rest.merge(other.rest);
  low.merge(other.low);
  high.merge(other.high);
  for (int i = 0; i < coding::most_kept_values; ++i) kept_times[i] += other.kept_times[i];
}

Statistics BlockSurvey::with_kept(const std::vector<double>& kept, int n) const {
  Statistics all = rest;
  for (int i = 0; i < n; ++i) all.merge({kept_times[i], kept[i], kept[i], kept[i], 0});
  return all;
}

double scale_for_variation(double size) {
  constexpr int largest_exponent = 1000;
  return size > 0
             ? std::ldexp(1.0, -std::clamp(std::ilogb(size), -largest_exponent, largest_exponent))
             : 1;
}

template <class V>
Tensor<V> without_kept(Workspace<V>& work, const Tensor<V>& x, const std::vector<double>& kept,
                       BlockSurvey& survey) {
  if (kept.empty()) return x;
  Tensor<V> rest = work.take(x.extents);
  coding::BlankKept<V> blank{values_of(x), values_of(rest), x.size(), count(kept), {}};
  std::copy(kept.begin(), kept.end(), blank.values);
  for (const auto& part : work.collect(blank)) {
    for (int i = 0; i < count(kept); ++i) survey.kept_times[i] += part.times[i];
  }
  return rest;
}

template <class V>
BlockSurvey survey_block(Workspace<V>& work, const Tensor<V>& x, const std::vector<double>& kept) {
  BlockSurvey all;
  const Tensor<V> rest = without_kept(work, x, kept, all);
  for (const auto& part : work.collect(coding::Survey<V>{values_of(rest), x.size()})) {
    if (part.valid == 0) continue;
    const auto n = static_cast<double>(part.valid);
    const double mean = part.sum / n;
    // Adding 0 turns -0 into 0.
    all.rest.merge({part.valid, part.low + 0.0, part.high + 0.0, part.middle + part.unit * mean,
                    std::sqrt(std::max(0.0, part.squares / n - mean * mean)) * part.unit});
    all.low.merge({part.low, part.at_low, part.next_low});
    all.high.merge({-part.high, part.at_high, -part.next_high});
  }
  return all;
}

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template Tensor<T> without_kept(Workspace<T>&, const Tensor<T>&, const std::vector<double>&, \
                                  BlockSurvey&);                                               \
  template BlockSurvey survey_block(Workspace<T>&, const Tensor<T>&, const std::vector<double>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
