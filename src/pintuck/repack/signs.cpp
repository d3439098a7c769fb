#include "pintuck/repack/signs.hpp"

#include <set>

#include "pintuck/codec/chunk/chunk_values.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/prepare/extremes.hpp"

namespace pintuck::detail {
namespace {

constexpr Index cache_bytes = Index{16} << 20;

/// Reads boxes of stored numbers, with NaN for the fills, declared or not.
class Values {
 public:
  explicit Values(const StoredVariable& v)
      : v_(v), read_(v.open(cache_bytes)), fills_(v.attribute("_FillValue").values) {
    for (const double fill : v.attribute("missing_value").values) fills_.push_back(fill);
    if (v.fill) fills_.push_back(*v.fill);
  }

  std::vector<double> of(const Box& box) const {
    std::vector<std::byte> stored(box.size() * v_.width);
    read_(box, stored.data());
    std::vector<double> values(box.size());
    codec::load_values(v_.type.value(), stored.data(), box.size(), values.data());
    for (double& x : values) {
      if (!(std::abs(x) < Extremes::huge) || std::count(fills_.begin(), fills_.end(), x) > 0)
        x = NAN;
    }
    Extremes extremes;
    extremes.add(values.data(), box.size());
    for (const double fill : extremes.outliers().values)
      std::replace(values.begin(), values.end(), fill, std::nan(""));
    return values;
  }

 private:
  const StoredVariable& v_;
  StoredVariable::Read read_;
  std::vector<double> fills_;
};

/// The lines of a sample along one mode.
class Lines {
 public:
  Lines(const std::vector<double>& values, Index length, Index stride, double rounding)
      : length_(length) {
    std::vector<double> steps;
    for (Index outer = 0; outer < count(values); outer += length * stride) {
      for (Index first = outer; first < outer + stride; ++first) {
        steps.clear();
        double size = 0;
        for (Index i = first + stride; i < first + length * stride; i += stride) {
          if (std::isnan(values[i] - values[i - stride])) continue;
          steps.push_back(without_a_turn(values[i] - values[i - stride]));
          size = std::max({size, std::abs(values[i]), std::abs(values[i - stride])});
        }
        if (!steps.empty()) add(steps, 4 * rounding * size);
      }
    }
  }

  bool are_constant() const { return varying_ == 0; }
  bool are_even() const { return length_ >= 4 && most(even_); }
  bool are_monotone() const { return length_ >= 4 && most(monotone_); }
  /// Monotone, with steps of like size.
  bool are_stretched() const {
    return length_ >= 4 && 4 * stretched_ >= 3 * varying_ && varying_ > 0;
  }
  /// Most steps are nearly the one before.
  bool are_straight() const { return 2 * straight_steps_ >= pairs_of_steps_; }

 private:
  /// A longitude may jump by a whole turn.
  static double without_a_turn(double step) {
    return std::abs(std::abs(step) - 360) < 30 ? step - std::copysign(360, step) : step;
  }
  bool most(Index lines) const { return varying_ > 0 && 10 * lines >= 9 * varying_; }

  void add(const std::vector<double>& steps, double noise) {
    const auto [least, greatest] = std::minmax_element(steps.begin(), steps.end());
    if (*least == 0 && *greatest == 0) return;
    ++varying_;
    const double sum = std::accumulate(steps.begin(), steps.end(), 0.0);
    const double mean = std::abs(sum) / static_cast<double>(steps.size());
    const bool is_monotone = (*least >= 0 || *greatest <= 0) && steps.size() > 2;
    const auto [small, large] = std::minmax({std::abs(*least), std::abs(*greatest)});
    // A swath's pixels grow fivefold toward its edge. Humidity falls by far more.
    constexpr double most_stretching = 8;
    monotone_ += is_monotone ? 1 : 0;
    stretched_ += is_monotone && small > 0 && large <= most_stretching * small ? 1 : 0;
    // Doubles are often floats that were widened, or numbers that were printed.
    even_ += is_monotone && large - small <= std::max(noise, 1e-3 * mean) &&
                     mean * count(steps) > 4 * noise
                 ? 1
                 : 0;
    constexpr double most_bending = 0.03;
    for (std::size_t i = 1; i < steps.size(); ++i, ++pairs_of_steps_)
      straight_steps_ +=
          steps[i] != 0 && std::abs(steps[i] - steps[i - 1]) <= most_bending * std::abs(steps[i])
              ? 1
              : 0;
  }

  Index length_;
  Index varying_ = 0;
  Index even_ = 0;
  Index monotone_ = 0;
  Index stretched_ = 0;
  Index straight_steps_ = 0;
  Index pairs_of_steps_ = 0;
};

/// Nothing for a constant sample, which tells nothing.
std::optional<std::string> sign_in(const std::vector<double>& values, const Extents& shape,
                                   const ScalarType& type, Place place) {
  const double rounding = type.kind != 'f'  ? 0
                          : type.bytes == 4 ? std::numeric_limits<float>::epsilon()
                                            : std::numeric_limits<double>::epsilon();
  const Extents strides = dense_strides(shape, last_fastest(count(shape)));
  std::vector<Lines> varying;
  bool has_a_constant_mode = false;
  for (int k = 0; k < count(shape); ++k) {
    if (shape[k] == 1) continue;
    const Lines lines(values, shape[k], strides[k], rounding);
    if (!lines.are_constant()) varying.push_back(lines);
    has_a_constant_mode = has_a_constant_mode || lines.are_constant();
  }
  if (varying.empty()) return std::nullopt;
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  for (const double x : values) {
    low = std::fmin(low, x);
    high = std::fmax(high, x);
  }
  const auto in_so_many = [&](bool (Lines::*test)() const) {
    return std::count_if(varying.begin(), varying.end(), std::mem_fn(test));
  };
  const bool is_plane = varying.size() <= 2;
  // A pressure on even sigma levels is even in its first modes only, and has one sign.
  if (varying.back().are_even() ||
      (in_so_many(&Lines::are_even) > 0 && (is_plane || has_a_constant_mode || low * high < 0)))
    return "evenly spaced";
  if (has_a_constant_mode && (varying.size() == 1 || in_so_many(&Lines::are_stretched) > 0))
    return "constant along other axes";
  if (place != Place::none && varying.back().are_monotone() &&
      (place == Place::of_an_axis || values.back() > values.front()))
    return "the axes of another array";
  // Days since 1858 are the smallest numbers that a clock usually gives.
  constexpr double least_time = 4e4;
  if (type.bytes == 8 && is_plane && varying[0].are_monotone() && low > least_time &&
      high - low < low / 10)
    return "like a time";
  // Seconds since 1970, or smaller units, need not be in order.
  if (type.bytes == 8 && is_plane && low > 1e8 && high < 4e18 && high - low < low / 10)
    return "like a time";
  // One mode runs across a swath or a mapped grid, and along the others it hardly bends.
  for (const Lines& across : varying) {
    if (across.are_stretched() && varying.size() <= 3 &&
        (varying.size() > 1 || across.are_straight()) &&
        in_so_many(&Lines::are_straight) + (across.are_straight() ? 0 : 1) == count(varying))
      return "smooth like a curved grid";
  }
  return "";
}

}  // namespace

std::vector<Box> sample_boxes(const Extents& shape, Index entries) {
  constexpr int boxes = 3;
  Box box = Box::whole(shape);
  if (box.size() <= boxes * entries) return {box};
  while (box.size() > entries) {
    Index& longest = *std::max_element(box.extents.begin(), box.extents.end());
    longest = longest * 7 / 8;
  }
  std::vector<Box> all(boxes, box);
  for (int i = 0; i < boxes; ++i) {
    for (int k = 0; k < count(shape); ++k)
      all[i].offsets[k] =
          (shape[k] - box.extents[k]) * (2 * ((i + k) % boxes) + 1) / (Index{2} * boxes);
  }
  return all;
}

std::string sign_of_a_grid(const StoredVariable& v, Place place) {
  const Values values(v);
  std::string sign;
  for (const Box& box : sample_boxes(v.shape, Index{1} << 18)) {
    const auto own = sign_in(values.of(box), box.extents, v.type.value(), place);
    if (own && own->empty()) return "";
    if (own) sign = *own;
  }
  return sign;
}

Index different_whole_numbers(const StoredVariable& v, Index most) {
  const Values values(v);
  const Modes layout = last_fastest(count(v.shape));
  std::set<double> seen;
  bool are_whole = true;
  std::optional<double> fill;  // one value may be a fraction
  // A field that is mostly 0 may hide its fractions from a sample.
  for_each_tile(Box::whole(v.shape), tile_extents(v.shape, layout, Index{1} << 18), layout,
                [&](const Box& box) {
                  if (!are_whole) return;
                  for (const double x : values.of(box)) {
                    // Every large real is whole.
                    const double largest = v.width == 4 ? 0x1p24 : 0x1p53;
                    if (std::abs(x) > largest || x > std::floor(x)) {
                      are_whole = are_whole && fill.value_or(x) == x;
                      fill = x;
                      continue;
                    }
                    if (count(seen) <= most && !std::isnan(x)) seen.insert(x);
                  }
                });
  return are_whole ? count(seen) : 0;
}

}  // namespace pintuck::detail
