#include "pintuck/core/shape.hpp"

#include <algorithm>
#include <cstdlib>
#include <limits>
#include <numeric>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {

Index saturating_product(const Extents& extents) {
  if (std::find(extents.begin(), extents.end(), 0) != extents.end()) return 0;
  Index result = 1;
  for (const Index extent : extents) {
    if (__builtin_mul_overflow(result, extent, &result)) return std::numeric_limits<Index>::max();
  }
  return result;
}

Index product(const Extents& extents) {
  const Index result = saturating_product(extents);
  if (result == std::numeric_limits<Index>::max()) {
    reject("the shape ", shape_text(extents), " has more entries than 64 bits can count");
  }
  return result;
}

double entries_in(const Extents& extents) {
  double entries = 1;
  for (const Index extent : extents) entries *= static_cast<double>(extent);
  return entries;
}

Modes all_modes(int order) {
  Modes modes(order);
  std::iota(modes.begin(), modes.end(), 0);
  return modes;
}

bool contains(const Modes& modes, int mode) {
  return std::find(modes.begin(), modes.end(), mode) != modes.end();
}

Modes complement(const Modes& modes, int order) {
  Modes rest;
  for (int mode = 0; mode < order; ++mode) {
    if (!contains(modes, mode)) rest.push_back(mode);
  }
  return rest;
}

Modes concatenate(Modes first, const Modes& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

Extents select(const Extents& values, const Modes& modes) {
  Extents selected;
  selected.reserve(modes.size());
  for (const int mode : modes) selected.push_back(values[mode]);
  return selected;
}

Extents dense_strides(const Extents& extents, const Modes& layout) {
  Extents strides(extents.size());
  Index stride = 1;
  for (int i = 0; i < count(extents); ++i) {
    const int mode = layout.empty() ? i : layout[i];
    strides[mode] = stride;
    stride *= std::max<Index>(extents[mode], 1);
  }
  return strides;
}

Modes layout_of(const Extents& strides) {
  Modes modes = all_modes(count(strides));
  std::sort(modes.begin(), modes.end(), [&](int a, int b) {
    return std::pair(std::abs(strides[a]), a) < std::pair(std::abs(strides[b]), b);
  });
  return modes;
}

Modes last_fastest(int order) {
  Modes modes = all_modes(order);
  std::reverse(modes.begin(), modes.end());
  return modes;
}

Extents unravel(Index position, const Extents& extents) {
  Extents index(extents.size());
  for (int mode = count(extents) - 1; mode >= 0; --mode) {
    index[mode] = position % extents[mode];
    position /= extents[mode];
  }
  return index;
}

std::string join(const Extents& values, const char* separator) {
  std::string text;
  for (const Index value : values) text += (text.empty() ? "" : separator) + std::to_string(value);
  return text;
}

}  // namespace pintuck::detail
