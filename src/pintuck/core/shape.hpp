#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace pintuck {

using Index = std::int64_t;
using Extents = std::vector<Index>;
using Modes = std::vector<int>;

inline constexpr int max_order = 32;

namespace detail {

template <class Container>
int count(const Container& items) {
  return static_cast<int>(items.size());
}

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

/// Throws when the product does not fit in 64 bits.
Index product(const Extents& extents);
/// For sizes that are only compared, and may be astronomical.
Index saturating_product(const Extents& extents);
/// For ratios, of any number of entries.
double entries_in(const Extents& extents);

Modes all_modes(int order);
Modes complement(const Modes& modes, int order);
bool contains(const Modes& modes, int mode);
Modes concatenate(Modes first, const Modes& second);
Extents select(const Extents& values, const Modes& modes);

/// Strides without gaps; `layout` lists the modes fastest first, and empty means 0, 1, 2...
Extents dense_strides(const Extents& extents, const Modes& layout = {});
/// The modes from the smallest stride to the largest.
Modes layout_of(const Extents& strides);
Modes last_fastest(int order);
/// The multi-index at a linear position, last index fastest.
Extents unravel(Index position, const Extents& extents);

std::string join(const Extents& values, const char* separator);
inline std::string shape_text(const Extents& extents) { return join(extents, "x"); }
inline std::string index_text(const Extents& index) { return "(" + join(index, ", ") + ")"; }

}  // namespace detail
}  // namespace pintuck
