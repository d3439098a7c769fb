// A slice of the original, the result and the error, with the error's histogram and spectrum.

#include <zlib.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <iomanip>

#include "cli/summary.hpp"
#include "cli/svg.hpp"

namespace pintuck::cli {
namespace {

using Colour = std::array<double, 3>;
using Palette = std::array<Colour, 3>;
constexpr Palette for_values{{{40, 20, 90}, {30, 150, 140}, {250, 230, 60}}};
constexpr Palette for_errors{{{30, 90, 170}, {247, 247, 247}, {180, 30, 40}}};
constexpr double side = 300;
constexpr double margin = 50;

std::string number(double value) { return text(std::setprecision(3), value); }

std::string base64(const std::string& bytes) {
  constexpr std::string_view letters =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::string coded;
  for (std::size_t i = 0; i < bytes.size(); i += 3) {
    unsigned group = 0;
    for (std::size_t j = i; j < i + 3; ++j)
      group = group << 8 | (j < bytes.size() ? bytes[j] & 255U : 0);
    for (std::size_t j = 0; j < 4; ++j)
      coded += i + j <= bytes.size() ? letters[group >> (18 - 6 * j) & 63] : '=';
  }
  return coded;
}

std::string high_byte_first(std::size_t value) {
  return {static_cast<char>(value >> 24), static_cast<char>(value >> 16),
          static_cast<char>(value >> 8), static_cast<char>(value)};
}

/// Each row is a zero and then its pixels' red, green and blue.
std::string png(const std::string& rows, Index width, Index height) {
  const auto chunk = [](const std::string& kind, const std::string& data) {
    const std::string body = kind + data;
    return high_byte_first(data.size()) + body +
           high_byte_first(crc32_z(0, reinterpret_cast<const Bytef*>(body.data()), body.size()));
  };
  uLongf size = compressBound(rows.size());
  std::string packed(size, '\0');
  compress(reinterpret_cast<Bytef*>(packed.data()), &size,
           reinterpret_cast<const Bytef*>(rows.data()), rows.size());
  return "\x89PNG\r\n\x1a\n" +
         chunk("IHDR", high_byte_first(width) + high_byte_first(height) +
                           std::string("\x08\x02\0\0\0", 5)) +
         chunk("IDAT", packed.substr(0, size)) + chunk("IEND", "");
}

/// Missing entries are grey.
std::string picture(const ComparedSlice& slice, const std::vector<double>& values,
                    const std::string& title, const Palette& palette, double low, double high) {
  std::string rows;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (i % slice.columns == 0) rows += '\0';
    const double place =
        high > low ? std::clamp((values[i] - low) / (high / 2 - low / 2), 0.0, 2.0) : 1;
    const int half = place > 1 ? 1 : 0;
    for (int c = 0; c < 3; ++c) {
      const double shade =
          palette.at(half)[c] + (place - half) * (palette.at(half + 1)[c] - palette.at(half)[c]);
      rows += static_cast<char>(std::isnan(values[i] + shade) ? 170 : std::lround(shade));
    }
  }
  return svg::label(side / 2, -8, "middle", text(title, ": ", number(low), " to ", number(high))) +
         text("<image width='", side, "' height='", side,
              "' preserveAspectRatio='none' style='image-rendering:pixelated' ",
              "xlink:href='data:image/png;base64,", base64(png(rows, slice.columns, slice.rows)),
              "'/>\n");
}

std::string axes(const std::string& title, const std::string& first, const std::string& middle,
                 const std::string& last) {
  return svg::label(side / 2, -8, "middle", title) +
         svg::box(0, 0, side, side / 2, "fill='none' stroke='#888'") +
         svg::label(0, side / 2 + 16, "start", first) +
         svg::label(side / 2, side / 2 + 16, "middle", middle) +
         svg::label(side, side / 2 + 16, "end", last);
}

std::string histogram(const std::vector<double>& errors, double largest) {
  constexpr int bins = 41;
  std::array<double, bins> counts{};
  for (const double error : errors) {
    if (!std::isnan(error))
      ++counts.at(std::lround((largest > 0 ? error / largest + 1 : 1) / 2 * (bins - 1)));
  }
  const double most = std::max(*std::max_element(counts.begin(), counts.end()), 1.0);
  std::string bars;
  for (int i = 0; i < bins; ++i) {
    const double height = 0.95 * side / 2 * counts.at(i) / most;
    bars += svg::box(i * side / bins, side / 2 - height, side / bins, height, "fill='#1f5fa8'");
  }
  return bars + axes("histogram of the error", number(-largest), "0", number(largest));
}

/// Decimal logarithms of the power at each frequency along the rows, in this unit.
std::vector<double> power_along_rows(const ComparedSlice& slice, const std::vector<double>& values,
                                     double unit) {
  constexpr Index most_rows = 64;
  const Index n = slice.columns;
  std::vector<std::complex<double>> circle(n);
  for (Index i = 0; i < n; ++i)
    circle[i] =
        std::polar(1.0, 2 * std::acos(-1.0) * static_cast<double>(i) / static_cast<double>(n));
  std::vector<double> power(n / 2, 1e-40);
  for (Index row = 0; row < slice.rows; row += 1 + slice.rows / most_rows) {
    // A Hann window keeps the ends of the row from showing at every frequency. A hole repeats its
    // neighbour.
    const auto first = values.begin() + row * n;
    const auto valid = std::find_if(first, first + n, [](double x) { return !std::isnan(x); });
    if (valid == first + n) continue;
    std::vector<double> windowed(n);
    double last = *valid;
    for (Index i = 0; i < n; ++i) {
      last = std::isnan(first[i]) ? last : first[i];
      windowed[i] = (last / unit - *valid / unit) * (1 - circle[i].real());
    }
    for (Index k = 1; k <= n / 2; ++k) {
      std::complex<double> sum = 0;
      for (Index i = 0; i < n; ++i) sum += windowed[i] * circle[i * k % n];
      power[k - 1] += std::norm(sum);
    }
  }
  for (double& value : power) value = std::log10(value);
  return power;
}

std::string spectra(const ComparedSlice& slice, const std::vector<double>& errors, double unit) {
  const std::array curves{power_along_rows(slice, slice.original, unit),
                          power_along_rows(slice, errors, unit)};
  const auto n = static_cast<double>(curves[0].size());
  if (n < 2) return axes("the rows are too short for a spectrum", "", "", "");
  const double highest = *std::max_element(curves[0].begin(), curves[0].end());
  const double lowest = std::min(*std::min_element(curves[0].begin(), curves[0].end()),
                                 *std::min_element(curves[1].begin(), curves[1].end()));
  const double decades = std::clamp(std::ceil(highest - lowest), 1.0, 16.0);
  std::string lines =
      svg::label(-4, 8, "end", "1") + svg::label(-4, side / 2, "end", text("1e-", decades));
  for (const int curve : {0, 1}) {
    lines +=
        text("<polyline fill='none' stroke='", curve == 0 ? "#1f5fa8" : "#c0392b", "' points='");
    for (std::size_t k = 0; k < curves[0].size(); ++k)
      lines +=
          text(side * std::log(static_cast<double>(k + 1)) / std::log(n), ",",
               side / 2 * std::clamp((highest - curves.at(curve)[k]) / decades, 0.0, 1.0), " ");
    lines += "'/>\n";
  }
  return lines +
         axes("power of the data (blue) and of the error (red)", "1", "waves in a row", text(n));
}

}  // namespace

std::string error_svg(const ComparedSlice& slice, const std::string& name) {
  std::vector<double> errors(slice.original.size());
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  double largest = 0;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    errors[i] = slice.result[i] - slice.original[i];
    if (std::isinf(errors[i])) errors[i] = NAN;
    low = std::fmin(low, slice.original[i]);
    high = std::fmax(high, slice.original[i]);
    largest = std::fmax(largest, std::abs(errors[i]));
  }
  const auto at = [](double column, double y, const std::string& panel) {
    return text("<g transform='translate(", margin + column * (side + margin), ",", y, ")'>\n",
                panel, "</g>\n");
  };
  constexpr double width = 3 * side + 4 * margin;
  return svg::start(static_cast<Index>(width), static_cast<Index>(1.5 * side + 3 * margin)) +
         svg::label(width / 2, 20, "middle",
                    text(name.empty() ? "data" : name, "[", slice.where, "]")) +
         at(0, margin, picture(slice, slice.original, "original", for_values, low, high)) +
         at(1, margin, picture(slice, slice.result, "result", for_values, low, high)) +
         at(2, margin, picture(slice, errors, "error", for_errors, -largest, largest)) +
         at(0.5, side + 2 * margin, histogram(errors, largest)) +
         at(1.5, side + 2 * margin, spectra(slice, errors, high > low ? high / 2 - low / 2 : 1)) +
         "</svg>\n";
}

}  // namespace pintuck::cli
