#include "pintuck/accuracy/weighed.hpp"

namespace pintuck::detail {

double bring_near_one(Weights& roots) {
  constexpr int near = 6;
  double unit = 1;
  for (std::vector<double>& list : roots) {
    const int exponent = list.empty() ? 0 : std::ilogb(*std::max_element(list.begin(), list.end()));
    if (std::abs(exponent) <= near) continue;
    for (double& root : list) root = std::ldexp(root, -exponent);
    unit = std::ldexp(unit, exponent);
  }
  return unit;
}

}  // namespace pintuck::detail
