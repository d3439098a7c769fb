#pragma once

// Values that depend on a bound alone, and not on the data. An entry that has been rounded to one
// of them stays there, however often and with whatever neighbours it is coded again.

#include "pintuck/core/options.hpp"
#include "pintuck/kernels/coding/pointwise.hpp"

namespace pintuck::detail::codec {

/// Evenly spaced, either itself or in the logarithm. Indices are whole numbers with the value's
/// sign.
struct StableGrid {
  double step = 0;  ///< 0 if there is no grid
  bool is_logarithmic = false;
  double knee = 0;  ///< below it, a logarithmic grid is evenly spaced

  /// With so few bits, the multiples of a step are mostly floats themselves.
  static double leading_bits(double x) {
    constexpr std::uint64_t dropped = (std::uint64_t{1} << 45) - 1;
    return coding::same_bits<double>(coding::same_bits<std::uint64_t>(x) & ~dropped);
  }

  static StableGrid within(const Target& target, bool whole_numbers) {
    const double absolute = std::min(target.max_error.value_or(0), 0x1p1020);
    const double relative = leading_bits(target.rel_error.value_or(0)) * (1 - 0x1p-8);
    if (relative == 0)
      return {whole_numbers ? 2 * std::floor(absolute) + 1 : leading_bits(2 * absolute)};
    return {leading_bits(2 * std::log1p(relative) * coding::Logarithm::slope), true,
            std::min(leading_bits(absolute) * (1 - 0x1p-8) / relative, 0x1p1020)};
  }

  /// The sum rounds to a whole number, and needs no instruction that old processors lack.
  static double nearest(double x) { return x + 0x1.8p52 - 0x1.8p52; }

  double index(double x) const {
    if (!is_logarithmic) return nearest(x / step);
    const double size = std::abs(x);
    if (size == 0) return 0;
    const double mapped = knee == 0 ? coding::portable_log2(size) + below_all_doubles
                          : size < knee
                              ? coding::rounded_product(size / knee, coding::Logarithm::slope)
                              : coding::portable_log2(size / knee) + coding::Logarithm::slope;
    return std::copysign(nearest(mapped / step), x) + 0.0;
  }
  double value(double index) const {
    const double mapped = coding::rounded_product(std::abs(index), step);
    if (!is_logarithmic || index == 0) return index * step;
    const double size = knee == 0 ? coding::portable_exp2(mapped - below_all_doubles)
                        : mapped < coding::Logarithm::slope
                            ? mapped / coding::Logarithm::slope * knee
                            : coding::portable_exp2(mapped - coding::Logarithm::slope) * knee;
    return std::copysign(size, index);
  }

  static constexpr double below_all_doubles = 1080;
};

}  // namespace pintuck::detail::codec
