#pragma once

// Arithmetic on a Tucker or an HTucker. A result's relative_error() is what its rounding to a
// target has lost, and report().error_from_original bounds its error against the original data.

#include "pintuck/api/operations.hpp"

namespace pintuck {
namespace detail {

/// Returns work(device) as a `Format`, once it is done.
template <class Format, class Exec, class Operand, class Work>
Format computed(const Exec& exec, const Operand& t, const Work& work) {
  const auto device = device_for(exec, t);
  auto result = Access::make<Format>(work(*device));
  device->fence();
  return result;
}

template <class Exec, class Format>
Format reduce_along(const Exec& exec, const Format& t, Statistic statistic, const Modes& modes,
                    const Weights& weights) {
  return computed<Format>(exec, t, [&](auto& device) {
    return in_domain::reduced(device, data_of(t), statistic, modes, weights);
  });
}

}  // namespace detail

/// a + weight b. Without a target it is exact, and the ranks add up.
template <class Exec, class Format>
Format sum(const Exec& exec, const Format& a, const Format& b, double weight = 1,
           const std::optional<Target>& target = {}) {
  return detail::computed<Format>(exec, a, [&](auto& device) {
    return detail::in_domain::added(device, detail::data_of(a), detail::data_of(b), weight, target);
  });
}

template <class Exec, class T, class Memory>
HTucker<T, Memory> sum(const Exec& exec, const HTucker<T, Memory>& a, const HTucker<T, Memory>& b,
                       double weight = 1) {
  return sum(exec, a, b, weight, std::nullopt);
}

/// Entry by entry. Without a target it is exact, and the ranks multiply.
template <class Exec, class Format>
Format multiply(const Exec& exec, const Format& a, const Format& b,
                const std::optional<Target>& target = {}) {
  return detail::computed<Format>(exec, a, [&](auto& device) {
    return detail::in_domain::entrywise_product(device, detail::data_of(a), detail::data_of(b),
                                                target);
  });
}

template <class Exec, class Format>
Format scale(const Exec& exec, const Format& t, double factor,
             const std::optional<Target>& target = {}) {
  return detail::computed<Format>(exec, t, [&](auto& device) {
    const auto exact = detail::times_number(device, detail::data_of(t), factor);
    return target ? detail::truncated(device, exact, *target) : exact;
  });
}

/// One after another along a mode. Without a target it is exact, and the ranks add up.
template <class Exec, class Format>
Format concatenate(const Exec& exec, const std::vector<Format>& parts, int mode,
                   const std::optional<Target>& target = {}) {
  if (parts.empty()) detail::reject("there is nothing to concatenate");
  std::vector<std::decay_t<decltype(detail::data_of(parts[0]))>> all;
  all.reserve(parts.size());
  for (const Format& part : parts) all.push_back(detail::data_of(part));
  return detail::computed<Format>(exec, parts[0], [&](auto& device) {
    return detail::in_domain::concatenated(device, all, mode, target);
  });
}
template <class Exec, class Format>
Format concatenate(const Exec& exec, std::initializer_list<Format> parts, int mode,
                   const std::optional<Target>& target = {}) {
  return concatenate(exec, std::vector<Format>(parts), mode, target);
}

/// With a Stride for each mode.
template <class Exec, class Format>
Format slice(const Exec& exec, const Format& t, const std::vector<Stride>& strides) {
  return detail::computed<Format>(exec, t, [&](auto& device) {
    return detail::in_domain::sliced(device, detail::data_of(t), strides);
  });
}

/// These entries of one mode, in this order. They may repeat.
template <class Exec, class Format>
Format take(const Exec& exec, const Format& t, int mode, const Extents& indices) {
  return detail::computed<Format>(exec, t, [&](auto& device) {
    return detail::in_domain::taken_along(device, detail::data_of(t), mode, indices);
  });
}

/// In these three, the modes stay with a length of 1, and only valid entries count. There is one
/// list of weights for each of the modes. Those of a mean or a variance are divided by their sum,
/// and an empty list stands for the mode's own.
template <class Exec, class Format>
Format sum_along(const Exec& exec, const Format& t, const Modes& modes,
                 const Weights& weights = {}) {
  return detail::reduce_along(exec, t, detail::Statistic::sum, modes, weights);
}
template <class Exec, class Format>
Format mean(const Exec& exec, const Format& t, const Modes& modes, const Weights& weights = {}) {
  return detail::reduce_along(exec, t, detail::Statistic::mean, modes, weights);
}
template <class Exec, class Format>
Format variance(const Exec& exec, const Format& t, const Modes& modes,
                const Weights& weights = {}) {
  return detail::reduce_along(exec, t, detail::Statistic::variance, modes, weights);
}

/// The same entries, with one list of weights for each mode, or with none.
template <class Exec, class Format>
Format with_weights(const Exec& exec, const Format& t, const Weights& weights) {
  const Domain domain = detail::complete_domain(
      t.shape(), {weights}, std::numeric_limits<typename Format::value_type>::epsilon());
  return detail::computed<Format>(exec, t, [&](auto& device) {
    return detail::in_domain::reweighted(device, detail::data_of(t), domain);
  });
}

/// Without its mask, so that what was filled in counts too.
template <class Exec, class Format>
Format completed(const Exec& exec, const Format& t) {
  return detail::computed<Format>(exec, t, [&](auto& device) {
    return detail::in_domain::completed(device, detail::data_of(t));
  });
}

/// Drops these modes of length 1.
template <class Exec, class Format>
Format squeeze(const Exec& exec, const Format& t, const Modes& modes) {
  return detail::computed<Format>(exec, t, [&](auto& device) {
    return detail::in_domain::squeezed(device, detail::data_of(t), modes);
  });
}

template <class Exec, class T, class Memory>
Tucker<T, Memory> to_tucker(const Exec& exec, const HTucker<T, Memory>& t) {
  return detail::computed<Tucker<T, Memory>>(
      exec, t, [&](auto& device) { return detail::as_tucker(device, detail::data_of(t)); });
}

}  // namespace pintuck
