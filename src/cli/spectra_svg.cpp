#include <algorithm>
#include <cmath>

#include "cli/summary.hpp"
#include "cli/svg.hpp"

namespace pintuck::cli {
namespace {

constexpr int panel_width = 320;
constexpr int panel_height = 250;
constexpr double left = 56;
constexpr double right = panel_width - 16;
constexpr double top = 30;
constexpr double bottom = panel_height - 42;

using svg::label;
using svg::line;

/// `heights` are decimal logarithms, from 0 down to -decades.
std::string panel(const std::string& title, const std::vector<double>& heights, Index rank,
                  int decades) {
  const auto n = static_cast<double>(std::max(static_cast<Index>(heights.size()), rank));
  const auto x = [&](double index) { return left + (right - left) * index / (n + 1); };
  const auto y = [&](double height) {
    return top + (bottom - top) * std::min(1.0, -height / decades);
  };
  std::string drawing = label((left + right) / 2, 18, "middle", text(title, ": rank ", rank));
  for (int decade = 0; decade <= decades; decade += 1 + decades / 7) {
    drawing += line(left, y(-decade), right, y(-decade), "stroke='#ddd'") +
               label(left - 6, y(-decade) + 4, "end", decade == 0 ? "1" : text("1e-", decade));
  }
  for (const double index : {1.0, std::ceil(n / 2), n})
    drawing += label(x(index), bottom + 16, "middle", text(static_cast<Index>(index)));
  drawing += label((left + right) / 2, bottom + 32, "middle", "index");
  drawing += text("<rect x='", left, "' y='", top, "' width='", right - left, "' height='",
                  bottom - top, "' fill='none' stroke='#888'/>\n");
  for (int i = 0; i < static_cast<int>(heights.size()); ++i) {
    drawing += text("<circle cx='", x(i + 1), "' cy='", y(heights[i]), "' r='", n > 60 ? 1.5 : 2.5,
                    "' fill='", i < rank ? "#1f5fa8" : "#999", "'/>\n");
  }
  const double cut = x(static_cast<double>(rank) + 0.5);
  return drawing + line(cut, top, cut, bottom, "stroke='#c0392b' stroke-dasharray='5 3'");
}

}  // namespace

std::string spectra_svg(const Archive& archive) {
  const Description& about = archive.description();
  const Extents& ranks = about.ranks;
  const std::vector<std::string>& names = about.dimensions;
  std::vector<std::vector<double>> heights;
  double lowest = -1;
  for (const std::vector<double>& values : archive.singular_values()) {
    heights.emplace_back();
    for (const double value : values) {
      heights.back().push_back(
          value > 0 ? std::clamp(std::log10(value / about.report.input_norm), -17.0, 0.0) : -17);
      lowest = std::min(lowest, heights.back().back());
    }
  }
  const int panels = static_cast<int>(ranks.size());
  const int columns = panels == 4 ? 2 : std::clamp(panels, 2, 3);
  const int width = columns * panel_width;
  const Index height = 30 + Index{(panels + columns - 1) / columns} * panel_height;
  std::string drawing = svg::start(width, height);
  const std::string& variable = about.variable;
  drawing += label(width / 2.0, 18, "middle",
                   (variable.empty() ? "S" : variable + ": s") +
                       "ingular values over the norm; blue are kept, the dashed line is the cut");
  for (int i = 0; i < panels; ++i) {
    const Modes modes = about.tree ? about.tree->node(i + 1).modes : Modes{i};
    const std::string title =
        modes.size() > 1
            ? "node " + about.tree->to_string(i + 1)
            : text("mode ", modes[0], names.empty() ? "" : " (" + names[modes[0]] + ")");
    drawing +=
        text("<g transform='translate(", i % columns * panel_width, ",",
             30 + i / columns * panel_height, ")'>\n",
             panel(title, heights[i], ranks[i], static_cast<int>(std::ceil(-lowest))), "</g>\n");
  }
  return drawing + "</svg>\n";
}

}  // namespace pintuck::cli
