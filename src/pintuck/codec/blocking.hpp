#pragma once

// Before any data is read: is the request sound, and how is the array cut?

#include "pintuck/codec/stream/directory.hpp"

namespace pintuck::detail::codec {

inline constexpr int most_values_to_keep = 8;

/// `whole_numbers` says that integers are to come back as such.
void check_coded_request(const Extents& shape, const Target& target, const Options& options,
                         bool whole_numbers = false);

/// `chunk` is what the input decodes at once, or empty. `memory` is the user's limit.
Blocking choose_blocking(const Extents& shape, const Modes& layout, const Extents& chunk,
                         const Target& target, const Options& options, Index memory);

/// Blocks that are cut from one chunk of the input follow each other.
Extents working_order(const Blocking& blocking, const Extents& chunk);

/// No stream of `encode` is larger.
Index most_bytes(const Blocking& blocking, Index bytes_of_a_value);

}  // namespace pintuck::detail::codec
