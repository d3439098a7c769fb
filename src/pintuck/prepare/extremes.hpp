#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// The few lowest and highest values that have been seen, to find a fill that nobody has declared.
class Extremes {
 public:
  template <class T>
  void add(const T* values, Index n);
  /// A value that is known to come this many times.
  void add_value(double value, Index times) {
    low_.add(value, times);
    high_.add(-value, times);
  }
  void merge(const Extremes& other);
  double largest_magnitude() const { return std::max({0.0, -low_.values[0], -high_.values[0]}); }

  struct Outliers {
    std::vector<double> values;
    double low = 0;  ///< of all the others
    double high = 0;
  };
  Outliers outliers() const;
  /// Whether a value that comes this many times is one, if all others lie in this range.
  static bool is_far(double value, Index times, double low, double high);
  static constexpr double huge = 1e15;

 private:
  static constexpr int kept = 3;
  /// Distinct values, lowest first; the highest are kept as their negatives.
  struct Side {
    std::array<double, kept> values{HUGE_VAL, HUGE_VAL, HUGE_VAL};
    std::array<Index, kept> times{};

    void add(double value, Index n);
    template <class T>
    void add_lowest(const T* x, Index n, T sign);
  };
  Side low_;
  Side high_;
};

/// For the user: the values, the range of the others, and what to do about it.
std::string far_from_the_rest(const Extremes::Outliers& outliers, bool as_float);

}  // namespace pintuck::detail
