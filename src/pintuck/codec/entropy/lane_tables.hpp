#pragma once

// The lane coder's static frequencies: frequency << 16 | start, for each context and symbol.

#include "pintuck/codec/stream/bytes.hpp"

namespace pintuck::detail::codec {

/// Contexts that would not pay for a table of their own share one.
std::vector<std::uint32_t> write_tables(const std::vector<std::uint32_t>& counts, Writer& out);
std::vector<std::uint32_t> read_tables(Reader& in);

}  // namespace pintuck::detail::codec
