#pragma once

// Lists and sizes as users type them, for programs that take them as the tool does.

#include "pintuck/core/shape.hpp"

namespace pintuck::io {

/// "5,5,5", "5x5x5" or "5 5 5". `what` names the value in the error.
Extents parse_integers(const std::string& text, const std::string& what);
Modes parse_modes(const std::string& text, const std::string& what);
/// "512M", "1.5 GB", "4096". The units are powers of 1024.
Index parse_bytes(const std::string& text);
/// With control characters and invalid UTF-8 written as \xNN, so a terminal shows it as text.
std::string printable(const std::string& text);

}  // namespace pintuck::io
