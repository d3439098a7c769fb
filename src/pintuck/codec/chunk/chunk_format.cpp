// The HDF5 filter's parameters. docs/formats/chunks.md specifies them.

#include <cstring>

#include "pintuck/chunks.hpp"
#include "pintuck/codec/blocking.hpp"
#include "pintuck/codec/chunk/stable_grid.hpp"
#include "pintuck/core/target.hpp"

namespace pintuck {
namespace detail {
namespace {

/// Version 3 differs from 2 only in having floats for the range, the kept values and the fills.
constexpr unsigned with_doubles = 2;
constexpr unsigned with_floats = 3;
/// Older h5py has room for no more, and h5repack for hardly more. Both read beyond it.
constexpr std::size_t most_words_for_hdf5 = 16;

/// The second word of version 2.
enum Field : unsigned {
  width_bits = 15,
  is_integer = 1U << 4,
  is_unsigned = 1U << 5,
  is_big_endian = 1U << 6,
  has_valid_range = 1U << 7,
  has_absolute_bound = 1U << 8,
  is_lossless = 1U << 9,
  keeps_the_sum = 1U << 10,
  belongs_to_a_dataset = 1U << 23,
};
constexpr int effort_shift = 11;
constexpr int kind_shift = 13;
constexpr int order_shift = 16;
constexpr int kept_shift = 24;

/// The last word. NCO hands only that one on, so it tells the grid that the values are likely on.
constexpr unsigned hint_mark = 1U << 31;
constexpr unsigned hint_is_relative = 1U << 30;
constexpr int bits_not_in_a_hint = 33;

class WordReader {
 public:
  WordReader(const unsigned* words, std::size_t n) : next_(words), left_(n), all_(n) {}

  std::size_t left() const { return left_; }
  void require(bool sound) const {
    if (!sound) reject("the ", all_, " parameters of the filter are malformed");
  }
  unsigned word() {
    require(left_-- > 0);
    return *next_++;
  }
  double real() {
    const std::uint64_t low = word();
    return coding::same_bits<double>(low | std::uint64_t{word()} << 32);
  }
  Extents shape(unsigned order) {
    Extents extents;
    while (extents.size() < order) extents.push_back(word());
    return extents;
  }

 private:
  const unsigned* next_;
  std::size_t left_;
  std::size_t all_;
};

/// No words, a hint alone, or a kind and its value as a float or a double.
ChunkFormat from_a_few_words(WordReader in) {
  ChunkFormat format;
  if (in.left() == 0) return format;
  const unsigned first = in.word();
  if (in.left() == 0) {
    in.require((first & hint_mark) != 0);
    const auto bound =
        coding::same_bits<double>(std::uint64_t{first % hint_is_relative} << bits_not_in_a_hint);
    format.target =
        (first & hint_is_relative) != 0 ? Target(RelativeError(bound)) : MaxError(bound);
    format.loses_nothing = true;
  } else if (in.left() == 1) {
    // 0.1f stands for 0.1, and not for the float, which is a little more.
    const auto value = coding::same_bits<float>(in.word());
    in.require(std::isnormal(value) || value == 0);
    format.target =
        target_of_kind(static_cast<int>(first),
                       parse_coding("tol=" + shortest_text(value, true)).target.tolerance.value());
  } else {
    format.target = target_of_kind(static_cast<int>(first), in.real());
  }
  return format;
}

/// Its chunks were not on a grid, so whatever is written to such a file keeps every bit.
ChunkFormat from_version_1(WordReader in) {
  ChunkFormat format{Ranks()};
  const unsigned width = in.word();
  in.require(width == 4 || width == 8);
  format.float32 = width == 4;
  format.big_endian = in.word() != 0;
  const auto kind = static_cast<int>(in.word());
  format.shape = in.shape(in.word());
  format.target = target_of_kind(kind, in.real());
  format.low = in.real();
  format.high = in.real();
  while (in.left() > 0) format.fills.push_back(in.real());
  format.loses_nothing = true;
  check_shape(format.shape);
  return format;
}

ChunkFormat from_version_2_or_3(WordReader in, unsigned version) {
  const auto listed = [&]() -> double {
    return version == with_floats ? coding::same_bits<float>(in.word()) : in.real();
  };
  ChunkFormat format{Ranks()};
  const unsigned fields = in.word();
  const auto has = [&](Field field) { return (fields & field) != 0; };
  const unsigned width = fields & width_bits;
  const unsigned effort = fields >> effort_shift & 3;
  in.require(effort < 3 &&
             (width == 4 || width == 8 || (has(is_integer) && (width == 1 || width == 2))));
  format.integer_bytes = has(is_integer) ? static_cast<int>(width) : 0;
  format.float32 = !has(is_integer) && width == 4;
  format.is_unsigned = has(is_unsigned);
  format.big_endian = has(is_big_endian);
  format.loses_nothing = has(is_lossless);
  format.is_in_use = has(belongs_to_a_dataset);
  format.options.keep_sum = has(keeps_the_sum);
  format.options.effort = static_cast<Effort>(effort);
  format.shape = in.shape(fields >> order_shift & 127);
  format.target = target_of_kind(static_cast<int>(fields >> kind_shift & 7), in.real());
  if (has(has_absolute_bound)) format.target.max_error = in.real();
  if (has(has_valid_range)) {
    format.low = listed();
    format.high = listed();
  }
  while (format.options.keep.size() < fields >> kept_shift) format.options.keep.push_back(listed());
  while (in.left() > 1) format.fills.push_back(listed());
  in.require((in.word() & hint_mark) != 0);
  return format;
}

void check_format(const ChunkFormat& format) {
  if (!format.target.bounds_the_error())
    reject("the HDF5 filter needs an error as its target, not ranks");
  if (!format.options.block.empty())
    reject("the filter's blocks are the dataset's chunks, so it takes no 'block'");
  codec::check_coded_request(format.shape.empty() ? Extents{1} : format.shape, format.target,
                             format.options, format.integer_bytes > 0);
  if (saturating_product(format.shape) > Index{1} << 30)
    reject("a chunk of ", shape_text(format.shape), " is too large; it may have 2^30 entries");
  if (!(format.low <= format.high))
    reject("the valid range from ", format.low, " to ", format.high, " is empty");
}

double as_a_float(double x) {
  return std::abs(x) <= std::numeric_limits<float>::max() ? static_cast<float>(x) : x;
}
bool is_a_float(double x) {
  return std::isinf(x) || (std::abs(x) <= std::numeric_limits<float>::max() && as_a_float(x) == x);
}

bool has_a_range(const ChunkFormat& format) {
  return format.low > -HUGE_VAL || format.high < HUGE_VAL;
}

std::vector<double> listed_in(const ChunkFormat& format) {
  std::vector<double> values;
  if (has_a_range(format)) values = {format.low, format.high};
  values.insert(values.end(), format.options.keep.begin(), format.options.keep.end());
  values.insert(values.end(), format.fills.begin(), format.fills.end());
  return values;
}

std::vector<unsigned> words_of(const ChunkFormat& format, unsigned version) {
  check_format(format);
  const Target& target = format.target;
  const int kind = kind_of(target);
  const bool has_both = target.rel_error && target.max_error;
  unsigned fields = format.width() | static_cast<unsigned>(format.options.effort) << effort_shift |
                    kind << kind_shift | count(format.shape) << order_shift |
                    count(format.options.keep) << kept_shift;
  for (const auto& [field, is_set] : {std::pair{is_integer, format.integer_bytes > 0},
                                      {is_unsigned, format.is_unsigned},
                                      {is_big_endian, format.big_endian},
                                      {has_valid_range, has_a_range(format)},
                                      {has_absolute_bound, has_both},
                                      {is_lossless, format.loses_nothing},
                                      {belongs_to_a_dataset, format.is_in_use},
                                      {keeps_the_sum, format.options.keep_sum}})
    fields |= is_set ? field : 0U;
  std::vector<unsigned> words{version, fields};
  words.insert(words.end(), format.shape.begin(), format.shape.end());
  const auto add_double = [&](double real) {
    const auto bits = coding::same_bits<std::uint64_t>(real);
    words.insert(words.end(), {static_cast<unsigned>(bits), static_cast<unsigned>(bits >> 32)});
  };
  const double bound = (target.*target_kinds.at(kind - 1).value).value_or(0);
  add_double(bound);
  if (has_both) add_double(*target.max_error);
  for (const double value : listed_in(format)) {
    version == with_floats ? words.push_back(coding::same_bits<unsigned>(static_cast<float>(value)))
                           : add_double(value);
  }
  const double hint = format.is_stable() && !has_both ? std::abs(bound) : 0;
  words.push_back(
      hint_mark | (target.rel_error ? hint_is_relative : 0) |
      static_cast<unsigned>(coding::same_bits<std::uint64_t>(hint) >> bits_not_in_a_hint));
  return words;
}

}  // namespace
}  // namespace detail

ValueType ChunkFormat::value_type() const {
  ValueType type = ValueType::of({integer_bytes == 0 ? 'f'
                                  : is_unsigned      ? 'u'
                                                     : 'i',
                                  width(), big_endian == detail::is_little_endian()});
  type.keep();
  type.range = {low, high};
  type.fills = fills;
  // A float never equals a fill such as -0.9.
  for (double& fill : type.fills) fill = float32 ? detail::as_a_float(fill) : fill;
  // Nor does an integer, though the float that stands for it may.
  const auto is_a_fraction = [&](double fill) {
    return integer_bytes > 0 && fill != std::rint(fill);
  };
  type.fills.erase(std::remove_if(type.fills.begin(), type.fills.end(), is_a_fraction),
                   type.fills.end());
  return type;
}

void ChunkFormat::set_value_type(const ValueType& type) {
  const detail::ScalarType& stored = type.stored;
  float32 = stored.is_narrow_float();
  big_endian = stored.swapped == detail::is_little_endian();
  integer_bytes = stored.kind == 'f' ? 0 : stored.bytes;
  is_unsigned = stored.kind == 'u';
  low = type.range.low;
  high = type.range.high;
  fills = type.fills;
}

std::vector<unsigned> ChunkFormat::parameters() const {
  return detail::words_of(*this, detail::with_doubles);
}

std::vector<unsigned> ChunkFormat::parameters_for_hdf5() const {
  using namespace detail;
  ChunkFormat format = *this;
  for (const bool is_the_last_resort : {false, true}) {
    if (is_the_last_resort) {
      // Where nothing more is lost, only the fills still matter: to the decoder.
      format.loses_nothing = true;
      format.options.keep.clear();
      format.low = -HUGE_VAL;
      format.high = HUGE_VAL;
    }
    if (auto words = format.parameters(); words.size() <= most_words_for_hdf5) return words;
    for (std::vector<double>* values : {&format.fills, &format.options.keep}) {
      for (double& value : *values) value = float32 ? as_a_float(value) : value;
    }
    const std::vector<double> listed = listed_in(format);
    if (!std::all_of(listed.begin(), listed.end(), is_a_float)) continue;
    if (auto words = words_of(format, with_floats);
        words.size() <= most_words_for_hdf5 || is_the_last_resort)
      return words;
  }
  return format.parameters();
}

ChunkFormat ChunkFormat::of(const unsigned* parameters, std::size_t n) {
  using namespace detail;
  const DefaultFloatEnvironment environment;
  constexpr std::size_t a_few = 3;
  WordReader in(parameters, n);
  const unsigned version = n > a_few ? in.word() : 0;
  if (version > with_floats) fail("the filter's parameters have the newer version ", version);
  in.require(n <= a_few || version > 0);
  ChunkFormat format = version == 0   ? from_a_few_words(in)
                       : version == 1 ? from_version_1(in)
                                      : from_version_2_or_3(in, version);
  check_format(format);
  return format;
}

}  // namespace pintuck
