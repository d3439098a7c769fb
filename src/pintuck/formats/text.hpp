#pragma once

// What users type, and names that come from files.

#include <algorithm>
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

  /// The first of its entries that lies in this stretch of the mode, and how many do.
  std::pair<Index, Index> within(Index offset, Index extent) const {
    const Index near = step > 0 ? offset - start : start - (offset + extent - 1);
    const auto steps_to = [&](Index distance) {
      return std::min(ceil_div(std::max<Index>(distance, 0), std::abs(step)), length);
    };
    return {steps_to(near), steps_to(near + extent) - steps_to(near)};
  }
};
using Selection = std::vector<Slice>;

/// NumPy's basic indexing, such as "0:10,:,-1" or "...,::2". Empty text selects everything.
Selection parse_selection(const std::string& text, const Extents& shape);
Extents lengths_of(const Selection& selection);
Modes kept_modes(const Selection& selection);

std::string trimmed(const std::string& text);
std::string lowercase(std::string text);
std::vector<std::string> split(const std::string& text, char separator);
/// What lies between white space and these further separators.
std::vector<std::string> words_in(const std::string& text, const std::string& separators = "");
/// The lines of a text file, whatever its line ends, byte-order mark and UTF encoding.
std::vector<std::string> lines_of(std::string contents);

}  // namespace pintuck::detail
