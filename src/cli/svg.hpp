#pragma once

#include "cli/words.hpp"

namespace pintuck::cli::svg {

inline std::string start(Index width, Index height) {
  return text(
      "<svg xmlns='http://www.w3.org/2000/svg' xmlns:xlink='http://www.w3.org/1999/xlink' width='",
      width, "' height='", height,
      "' font-family='sans-serif' font-size='12'>\n<rect width='100%' height='100%' "
      "fill='white'/>\n");
}

inline std::string label(double x, double y, const char* anchor, const std::string& words) {
  std::string escaped;
  for (const char c : printable(words))
    escaped += c == '<' ? "&lt;" : c == '>' ? "&gt;" : c == '&' ? "&amp;" : std::string(1, c);
  return text("<text x='", x, "' y='", y, "' text-anchor='", anchor, "'>", escaped, "</text>\n");
}

inline std::string line(double x1, double y1, double x2, double y2, const char* style) {
  return text("<line x1='", x1, "' y1='", y1, "' x2='", x2, "' y2='", y2, "' ", style, "/>\n");
}

inline std::string box(double x, double y, double width, double height, const std::string& style) {
  return text("<rect x='", x, "' y='", y, "' width='", width, "' height='", height, "' ", style,
              "/>\n");
}

}  // namespace pintuck::cli::svg
