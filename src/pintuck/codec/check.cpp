#include "pintuck/codec/check.hpp"

#include "pintuck/codec/block/block.hpp"
#include "pintuck/codec/chunk/chunk_values.hpp"

namespace pintuck::detail::codec {
namespace {

constexpr Index stretch = 2048;

}  // namespace

void Differences::add(const Coding& promised, const double* before, const double* after, Index n) {
  const auto& [target, options] = promised;
  const double absolute = target.max_error.value_or(target.rel_error ? 0 : HUGE_VAL);
  const double relative = target.rel_error.value_or(0);
  std::array<double, stretch> off{};
  for (Index first = 0; first < n; first += stretch) {
    Accumulator values;
    double largest = 0;
    Index valid = 0;
    for (Index i = first; i < std::min(first + stretch, n); ++i) {
      const double x = before[i];
      const double y = after[i];
      changed_holes += std::isnan(x) != std::isnan(y) ? 1 : 0;
      if (std::isnan(x) || std::isnan(y)) continue;
      values.add(x);
      low = std::min(low, y);
      high = std::max(high, y);
      const double error = std::abs(off[valid++] = y - x);
      largest = std::max(largest, error);
      outside += error > absolute && error / std::abs(x) > relative ? 1 : 0;
      moved_kept += error > 0 ? std::count(options.keep.begin(), options.keep.end(), x) : 0;
    }
    const double scale = scale_for_variation(largest);
    double squares = 0;
    double sum = 0;
    for (Index i = 0; i < valid; ++i) {
      squares += (off[i] * scale) * (off[i] * scale);
      sum += off[i] * scale;
    }
    errors.merge(EntryErrors::of_sums(valid, squares, largest * scale, sum, scale));
    if (valid > 0) original.merge(values.result());
  }
}

void Differences::add(const Coding& promised, const ValueType& type, const std::byte* before,
                      const std::byte* after, Index n) {
  const int width = type.width();
  std::array<double, stretch> x{};
  std::array<double, stretch> y{};
  for (Index first = 0; first < n; first += stretch) {
    const Index length = std::min(stretch, n - first);
    load_values(type.stored, before + first * width, length, x.data());
    load_values(type.stored, after + first * width, length, y.data());
    for (Index i = 0; i < length; ++i) {
      if (!type.is_special(x[i]) && !type.is_special(y[i])) continue;
      const Index at = (first + i) * width;
      changed_holes += std::memcmp(before + at, after + at, width) != 0 ? 1 : 0;
      x[i] = y[i] = NAN;
    }
    add(promised, x.data(), y.data(), length);
  }
}

void Differences::merge(const Differences& other) {
  errors.merge(other.errors);
  original.merge(other.original);
  low = std::min(low, other.low);
  high = std::max(high, other.high);
  changed_holes += other.changed_holes;
  moved_kept += other.moved_kept;
  outside += other.outside;
}

std::string Differences::broken_promise(const Coding& promised, const Statistics& reference) const {
  const Target& target = promised.target;
  if (changed_holes > 0)
    return text(changed_holes, " entries are missing in only one of the two, or have another fill");
  if (moved_kept > 0) return text(moved_kept, " entries of a kept value have changed");
  if (outside > 0)
    return text(outside, " entries are off by more than ", in_words(target),
                ", and the largest error is ", errors.largest);
  if ((target.rmse || target.psnr || target.tolerance) && errors.entries > 0 &&
      !(errors.rmse <= ErrorFigure::allowed_rmse(target, reference.rms(), reference.half_range())))
    return text("the RMSE is ", errors.rmse, ", which misses ", in_words(target));
  return "";
}

}  // namespace pintuck::detail::codec
