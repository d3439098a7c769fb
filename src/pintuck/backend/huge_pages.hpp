#pragma once

// Host buffers on huge pages, which outlive a call. Touching fresh memory would take up to half of
// the time of coding one chunk or step.

#include <memory>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

inline constexpr Index huge_page = Index{1} << 21;

/// With `recycles`, the pages may be those of an earlier buffer, and are kept for a later one. At
/// most 256 MB are kept, and the system takes them back if it runs short. Null if there are none.
std::shared_ptr<void> take_huge_pages(Index pages, bool recycles);

}  // namespace pintuck::detail
