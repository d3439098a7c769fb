#include "pintuck/prepare/extremes.hpp"

#include <algorithm>
#include <cstring>

#include "pintuck/core/error.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/kernels/host/order_statistics.hpp"

namespace pintuck::detail {
namespace {

/// All nines, a power of ten, or the end of an integer type. A huge value must dwarf the others or
/// have few digits, since densities and masses are huge too.
bool looks_like_a_fill(double value, double size_of_the_others) {
  const double size = std::abs(value);
  const std::string digits = shortest_text(size, size <= std::numeric_limits<float>::max());
  if (size >= Extremes::huge)
    return size > 1e6 * size_of_the_others || digits.find('e') <= std::strlen("9.99");
  const bool all_nines = size >= 99 && digits.find_first_not_of("9.") == std::string::npos;
  const bool round = size >= 1e4 && size == std::pow(10.0, std::round(std::log10(size)));
  const double from_a_power = std::abs(size - std::exp2(std::round(std::log2(size))));
  return all_nines || round || value == -127 || value == -128 || value == 255 ||
         (size >= 32766 && from_a_power <= 2);
}

}  // namespace

void Extremes::Side::add(double value, Index n) {
  const auto at = std::lower_bound(values.begin(), values.end(), value) - values.begin();
  if (at == kept) return;
  if (values[at] != value) {
    std::copy_backward(values.begin() + at, values.end() - 1, values.end());
    std::copy_backward(times.begin() + at, times.end() - 1, times.end());
    values[at] = value;
    times[at] = 0;
  }
  times[at] += n;
}

template <class T>
void Extremes::Side::add_lowest(const T* x, Index n, T sign) {
  T least = -std::numeric_limits<T>::infinity();
  for (int i = 0; i < kept; ++i) {
    least = host::least_above(least, x, n, sign);
    if (std::isinf(least) || least > values.back()) return;
    add(least, host::count_equal(sign * least, x, n));
  }
}

template <class T>
void Extremes::add(const T* values, Index n) {
  // Data is read several times, so repeats count within one read only.
  Extremes fresh = *this;
  fresh.low_.times = fresh.high_.times = {};
  // Whole stretches at a time, so that plateaus and ramps cost little more than other data.
  constexpr Index stretch = 2048;
  for (Index first = 0; first < n; first += stretch) {
    fresh.low_.add_lowest<T>(values + first, std::min(stretch, n - first), 1);
    fresh.high_.add_lowest<T>(values + first, std::min(stretch, n - first), -1);
  }
  merge(fresh);
}

void Extremes::merge(const Extremes& other) {
  for (Side Extremes::*side : {&Extremes::low_, &Extremes::high_}) {
    Side& mine = this->*side;
    for (int i = 0; i < kept; ++i) {
      mine.add((other.*side).values[i], 0);
      for (int j = 0; j < kept; ++j) {
        if (mine.values[j] == (other.*side).values[i])
          mine.times[j] = std::max(mine.times[j], (other.*side).times[i]);
      }
    }
  }
}

bool Extremes::is_far(double value, Index times, double low, double high) {
  // Any other value must lie farther out, and come again and again, to be more than a peak.
  constexpr double times_the_span = 10;
  constexpr Index often = 20;
  const double span = high - low;
  const double gap = std::max(low - value, value - high);
  if (!(span >= 0)) return false;
  return looks_like_a_fill(value, std::max(-low, high))
             ? gap > span / 2 && gap > std::abs(value) / 10
             : value != 0 && span > 0 && gap > times_the_span * span && times >= often;
}

Extremes::Outliers Extremes::outliers() const {
  Outliers most;
  for (int below = 0; below < kept; ++below) {
    for (int above = 0; above < kept; ++above) {
      Outliers found{{}, low_.values[below], -high_.values[above]};
      const auto take = [&](double value, Index times) {
        if (is_far(value, times, found.low, found.high)) found.values.push_back(value);
      };
      for (int i = 0; i < below; ++i) take(low_.values[i], low_.times[i]);
      for (int i = 0; i < above; ++i) take(-high_.values[i], high_.times[i]);
      if (count(found.values) == below + above && found.values.size() > most.values.size())
        most = found;
    }
  }
  return most;
}

std::string far_from_the_rest(const Extremes::Outliers& outliers, bool as_float) {
  std::string values;
  for (const double value : outliers.values)
    values += (values.empty() ? "" : " and ") + shortest_text(value, as_float);
  return text(values, outliers.values.size() > 1 ? " lie" : " lies", " far from all other values (",
              outliers.low, " to ", outliers.high, ") and may stand for missing data");
}

template void Extremes::add(const float*, Index);
template void Extremes::add(const double*, Index);

}  // namespace pintuck::detail
