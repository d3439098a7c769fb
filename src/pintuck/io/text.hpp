#pragma once

// What users type, and names that come from files.

#include <optional>
#include <string>
#include <vector>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// "5,5,5", "5x5x5" or "5 5 5". `what` names the value in the error.
Extents parse_integers(const std::string& text, const std::string& what);
Modes parse_modes(const std::string& text, const std::string& what);
double parse_real(const std::string& text, const std::string& what);
/// "512M", "1.5 GB", "4096". The units are powers of 1024.
Index parse_bytes(const std::string& text);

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

/// With control characters and invalid UTF-8 written as \xNN, so a terminal shows it as text.
std::string printable(const std::string& text);

}  // namespace pintuck::detail
