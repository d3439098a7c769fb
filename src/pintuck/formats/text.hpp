#pragma once

// What users type, and names that come from files.

#include <optional>
#include <string>
#include <vector>

#include "pintuck/text.hpp"

namespace pintuck::detail {

using io::parse_bytes;
using io::parse_integers;
using io::parse_modes;
using io::printable;

/// `what` names the value in the error.
double parse_real(const std::string& text, const std::string& what);

/// The entries start, start + step... of one mode. An integer index drops its mode.
struct Slice {
  Index start = 0;
  Index step = 1;
  Index length = 0;
  bool dropped = false;
};
using Selection = std::vector<Slice>;

/// NumPy's basic indexing, such as "0:10,:,-1" or "...,::2". Empty text selects everything.
Selection parse_selection(const std::string& text, const Extents& shape);
Extents lengths_of(const Selection& selection);
Modes kept_modes(const Selection& selection);

std::string trimmed(const std::string& text);
std::string lowercase(std::string text);
std::vector<std::string> split(const std::string& text, char separator);
/// The lines of a text file, whatever its line ends, byte-order mark and UTF encoding.
std::vector<std::string> lines_of(std::string contents);

}  // namespace pintuck::detail
