#include "pintuck/chunks.hpp"

#include "pintuck/codec/check.hpp"
#include "pintuck/codec/chunk/chunk_values.hpp"
#include "pintuck/codec/chunk/stable_grid.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/codec/values/fills.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {
namespace {

using codec::StableGrid;

/// A grid with the range that its values are kept in. The sizes of the stored indices start at 1.
struct ChunkGrid {
  StableGrid grid;
  double low = 0;
  double high = 0;
  double offset = 0;

  template <class T>
  T value(double index, bool whole_numbers) const {
    const double on_it = grid.value(index);
    return static_cast<T>(std::clamp(
        whole_numbers && grid.is_logarithmic ? StableGrid::nearest(on_it) : on_it, low, high));
  }
};

/// A decoded value that equals a fill moves to the next number toward 0, or up from 0.
template <class T>
T off_the_fills(const ValueType& type, T y) {
  for (const double fill : type.fills) {
    if (y != static_cast<T>(fill)) continue;
    const T toward = y > 0 ? T{0} : T{1};
    y = type.is_whole() ? y + 2 * toward - 1 : std::nextafter(y, toward);
  }
  return y;
}

template <class T>
DeviceHandle<T> device_of(const Devices& devices) {
  if constexpr (std::is_same_v<T, float>) {
    return devices.for_float({});
  } else {
    return devices.for_double({});
  }
}

template <class T>
class ChunkEncoder {
 public:
  ChunkEncoder(const ChunkFormat& format, const void* stored)
      : format_(format),
        type_(format.value_type()),
        stored_(static_cast<const std::byte*>(stored)),
        values_(product(format.shape)) {
    codec::load_values(type_.stored, stored, count(values_), values_.data());
    for (T& x : values_) x = type_.is_special(x) ? NAN : x;
  }

  codec::Bytes run(const Devices& devices) {
    codec::Writer out;
    Target target = format_.target;
    Options options;
    options.effort = format_.options.effort;
    if (format_.is_stable() || format_.loses_nothing) {
      target = MaxError(0);
      if (format_.is_stable()) round_to_the_grid(out);
    } else {
      options = format_.options;
      set_the_padding_aside();
    }
    const codec::Bytes aside = what_is_set_aside();
    if (target.ratio) target.ratio = ratio_beside(count(aside), *target.ratio);
    const DeviceHandle<T> device = device_of<T>(devices);
    const Tensor<T> x =
        device->allocate("pintuck::chunk", format_.shape, last_fastest(count(format_.shape)));
    device->upload(values_.data(), x);
    MemorySource<T> source(*device, x);
    // The chunk's own parameters have the rest of the type.
    const ValueType type = out.size() > 0     ? "int64"
                           : type_.is_whole() ? text("int", 8 * type_.width())
                                              : "";
    const codec::Bytes stream = CodingPlan(devices).encode(source, {target, options}, type);
    out.number(static_cast<Index>(stream.size()));
    out.append(stream);
    out.append(aside);
    return std::move(out.bytes);
  }

 private:
  /// That of the stream, if the chunk has the stream's length and so many other bytes too.
  double ratio_beside(Index other_bytes, double ratio) const {
    const auto whole = static_cast<double>(format_.bytes());
    codec::Writer length;
    length.number(static_cast<Index>(whole / ratio));
    return whole / std::max(1.0, whole / ratio - static_cast<double>(other_bytes + length.size()));
  }

  /// Beyond the array's end, a chunk holds one value, which must not count toward the target.
  void set_the_padding_aside() {
    const T last = values_.back();
    const Extents strides = dense_strides(format_.shape, last_fastest(count(format_.shape)));
    for (int k = 0; k < count(strides); ++k) {
      const Index span = strides[k] * format_.shape[k];
      bool is_padded = format_.shape[k] > 1;
      for (auto end = values_.end(); is_padded && end != values_.begin(); end -= span)
        is_padded = std::all_of(end - strides[k], end, [&](T x) { return x == last; });
      if (is_padded) return std::replace(values_.begin(), values_.end(), last, static_cast<T>(NAN));
    }
  }

  /// Those of the options, and an end of the range that looks like a fill or a plateau. Also keeps
  /// the grid between the values, so that none leaves a valid range of which nobody has told.
  std::vector<T> values_to_keep(ChunkGrid& on) const {
    constexpr double steps_to_a_fill = 8;
    const StableGrid& grid = on.grid;
    std::vector<T> kept(format_.options.keep.begin(), format_.options.keep.end());
    ChunkGrid inner = on;
    for (const int sign : {1, -1}) {
      codec::End end;
      for (const T x : values_) {
        if (sign * x < end.next) end.merge({sign * x, 1});
      }
      const auto last = static_cast<T>(sign * end.value);
      const bool is_far =
          std::isfinite(end.next) && grid.index(end.next) - grid.index(end.value) > steps_to_a_fill;
      const bool is_kept = codec::is_a_plateau(end.times, count(values_)) || is_far;
      if (is_kept) kept.push_back(last);
      // It may be a fill or a chunk's padding, so others must not be moved onto it. The zeros of
      // rain are neither: the data runs right up to them.
      const bool is_on_the_grid = on.value<T>(grid.index(last), type_.is_whole()) == last;
      const bool draws_others = grid.index(end.next) == grid.index(end.value) &&
                                end.next - end.value > format_.target.max_error.value_or(0) / 1000;
      const bool is_left_out =
          is_far || (is_kept && !format_.loses_nothing && (!is_on_the_grid || draws_others));
      (sign > 0 ? inner.low : inner.high) =
          sign * (is_left_out && std::isfinite(end.next) ? end.next : end.value);
    }
    if (inner.low <= inner.high) on = inner;
    return kept;
  }

  /// Replaces the values by their indices. One that the grid cannot hold is set aside, unless there
  /// are so many that the values are better stored themselves.
  void round_to_the_grid(codec::Writer& out) {
    const bool whole = type_.is_whole();
    constexpr double most = std::numeric_limits<T>::max();
    ChunkGrid on{StableGrid::within(format_.target, whole), std::max(format_.low, -most),
                 std::min(format_.high, most)};
    const ChunkGrid unbounded = on;
    const StableGrid grid = on.grid;
    if (!std::isnormal(grid.step) || !(on.low <= on.high)) return;
    const double absolute = format_.loses_nothing ? 0 : format_.target.max_error.value_or(0);
    const double relative = format_.loses_nothing ? 0 : format_.target.rel_error.value_or(0);
    const double most_index = std::is_same_v<T, float> ? 0x1p24 : 0x1p50;
    const std::vector<T> kept = values_to_keep(on);
    std::vector<T> indices(values_.size());
    Index misfits = 0;
    T last_misfit = NAN;
    double least = HUGE_VAL;
    for (std::size_t i = 0; i < values_.size(); ++i) {
      T& x = values_[i];
      indices[i] = NAN;
      if (std::isnan(x)) continue;
      const double index = grid.index(x);
      const T y = off_the_fills(type_, on.value<T>(index, whole));
      // Values never pass their point of the grid, but for the step off a fill. So a value that
      // this step would take out of its bound must not move at all.
      const auto is_near_its_point = [&] {
        const T point = off_the_fills(type_, unbounded.value<T>(index, whole));
        return y == point || !coding::misses_both(x, point, absolute, relative);
      };
      const bool fits = std::abs(index) < most_index &&
                        (y == x || type_.fills.empty() || is_near_its_point()) &&
                        (y == x ? std::signbit(y) == std::signbit(x) || absolute > 0
                                : !coding::misses_both(x, y, absolute, relative) &&
                                      grid.index(y) == index && !type_.is_special(y) &&
                                      std::find(kept.begin(), kept.end(), x) == kept.end());
      if (!fits) {
        misfits += std::exchange(last_misfit, x) != x ? 1 : 0;
        continue;
      }
      x = y;
      indices[i] = static_cast<T>(index);
      if (index != 0) least = std::min(least, std::abs(index));
    }
    constexpr Index entries_for_a_misfit = 8;
    if (misfits > count(values_) / entries_for_a_misfit || least == HUGE_VAL) return;
    values_ = std::move(indices);
    if (grid.is_logarithmic) on.offset = least - 1;
    for (T& index : values_)
      index -= index == 0 ? 0 : std::copysign(static_cast<T>(on.offset), index);
    out.number(0);
    out.number(grid.is_logarithmic ? 1 : 0);
    for (const double value : {grid.step, grid.knee, on.offset, on.low > -most ? on.low : -HUGE_VAL,
                               on.high < most ? on.high : HUGE_VAL})
      out.real(value);
  }

  codec::Bytes what_is_set_aside() const {
    const int width = format_.width();
    codec::Writer exact;
    for (std::size_t i = 0; i < values_.size(); ++i) {
      if (std::isnan(values_[i])) exact.append(stored_ + i * width, width);
    }
    if (exact.size() == 0) return {};
    // If all are the same, one stands for them.
    if (std::equal(exact.bytes.begin() + width, exact.bytes.end(), exact.bytes.begin()))
      exact.bytes.resize(width);
    codec::Writer out;
    out.deflated(exact.bytes);
    return std::move(out.bytes);
  }

  const ChunkFormat& format_;
  ValueType type_;
  const std::byte* stored_;
  std::vector<T> values_;
};

template <class T>
void decode_chunk_of(const Devices& devices, const ChunkFormat& format, const codec::Bytes& coded,
                     void* stored) {
  codec::Reader in(coded);
  std::optional<ChunkGrid> on;
  Index size = in.number(0, in.left(), "the size of a chunk's stream");
  if (size == 0) {
    constexpr double most = std::numeric_limits<T>::max();
    on.emplace().grid.is_logarithmic = in.number(0, 1, "the kind of a grid") == 1;
    for (double* value : {&on->grid.step, &on->grid.knee, &on->offset})
      *value = in.finite("a number of a grid");
    on->low = std::max(in.real(), -most);
    on->high = std::min(in.real(), most);
    if (!(on->low <= on->high)) codec::damaged("the range of a grid is empty");
    size = in.number(1, in.left(), "the size of a chunk's stream");
  }
  const std::byte* stream = in.take(size);
  const codec::Bytes exact = in.left() > 0 ? in.inflated() : codec::Bytes();
  in.finish();
  const DeviceHandle<T> device = device_of<T>(devices);
  const Tensor<T> x =
      device->allocate("pintuck::chunk", format.shape, last_fastest(count(format.shape)));
  CodingPlan(devices).decode(stream, size, x, {});
  std::vector<T> values(x.size());
  device->download(x, values.data());
  const bool whole = format.integer_bytes > 0;
  if (on) {
    for (T& y : values)
      y = std::isnan(y) ? y : on->value<T>(y == 0 ? 0 : y + std::copysign(on->offset, y), whole);
  }
  // A block's values stay between its least and greatest, so only a fill can be hit by chance.
  const ValueType type = format.value_type();
  for (T& y : values) y = off_the_fills(type, y);
  codec::store_values(type.stored, values.data(), x.size(), stored);
  const std::size_t width = format.width();
  std::size_t next = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!std::isnan(values[i])) continue;
    if (next + width > exact.size()) codec::damaged("a chunk lacks some of its fills");
    std::memcpy(static_cast<std::byte*>(stored) + i * width, &exact[next], width);
    if (exact.size() > width) next += width;
  }
}

}  // namespace

std::vector<std::byte> encode_chunk(const Devices& devices, const ChunkFormat& format,
                                    const void* values) {
  const DefaultFloatEnvironment environment;
  check_shape(format.shape);
  format.parameters();  // which checks the rest
  const ValueType type = format.value_type();
  ChunkFormat tried = format;
  for (int tries = 1;; ++tries) {
    codec::Bytes coded = type.in_floats ? ChunkEncoder<float>(tried, values).run(devices)
                                        : ChunkEncoder<double>(tried, values).run(devices);
    if (!type.is_whole() || type.fills.empty() || format.is_stable() || tried.loses_nothing ||
        format.target.ratio)
      return coded;
    // The step off a fill adds to the error of an integer, and only decoding tells how much.
    codec::Bytes decoded(format.bytes());
    decode_chunk(devices, format, coded.data(), coded.size(), decoded.data());
    const Coding promised{format.target, format.options};
    codec::Differences found;
    found.add(promised, type, static_cast<const std::byte*>(values), decoded.data(),
              product(format.shape));
    if (found.errors.largest == 0 || found.broken_promise(promised, found.original).empty())
      return coded;
    tried.target = Rmse(std::min(tried.target.rmse.value_or(HUGE_VAL), found.errors.rmse) * 0.8);
    tried.loses_nothing = tries == 6;
  }
}

void decode_chunk(const Devices& devices, const ChunkFormat& format, const std::byte* coded,
                  std::size_t size, void* values) {
  const DefaultFloatEnvironment environment;
  check_shape(format.shape);
  const codec::Bytes bytes(coded, coded + size);
  format.value_type().in_floats ? decode_chunk_of<float>(devices, format, bytes, values)
                                : decode_chunk_of<double>(devices, format, bytes, values);
}

}  // namespace pintuck::detail
