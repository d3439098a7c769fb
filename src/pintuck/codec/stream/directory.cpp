#include "pintuck/codec/stream/directory.hpp"

#include <algorithm>
#include <array>
#include "pintuck/codec/block/block.hpp"
#include "pintuck/core/target.hpp"

namespace pintuck::detail::codec {
namespace {

constexpr std::string_view signature = "\x89PTK";
constexpr Index start_size = signature.size() + 1;
constexpr Index trailer_size = 8;

enum Flag : std::uint16_t {
  is_float32 = 1,
  has_scaling = 2,
  has_range = 4,
  has_annex = 8,
  error_unknown = 16,
  error_at_most = 32,
  has_pieces = 64,
  has_absolute = 128,
  has_options = 256,
  has_rmse = 512,
  has_time = 1024,
  has_value_type = 2048,
  all_flags = 4095
};

Index flags_of(const Directory& d) {
  const ErrorFigure::Record& error = d.error.record();
  const Options& options = d.options;
  Index flags = 0;
  for (const auto& [flag, is_set] :
       {std::pair{is_float32, d.type.in_floats},
        {has_scaling, d.scaling.has_value()},
        {has_range, std::isfinite(d.type.range.low) || std::isfinite(d.type.range.high)},
        {has_annex, !d.annex.empty()},
        {error_unknown, !error.known},
        {error_at_most, error.at_most},
        {has_pieces, !d.pieces.empty()},
        {has_absolute, d.target.rel_error && d.target.max_error},
        {has_options,
         options.effort != Effort::standard || options.keep_sum || !options.keep.empty()},
        {has_rmse, error.rmse.has_value()},
        {has_time, d.time.has_value()},
        {has_value_type, d.type.is_kept}})
    flags |= is_set ? flag : 0;
  return flags;
}

/// What the second version adds, after the error figures.
void write_additions(const Directory& d, Index flags, Writer& out) {
  constexpr int bits_of_a_bias = 12;
  out.real(shortened(d.error.record().bias.value_or(NAN), bits_of_a_bias));
  if ((flags & has_absolute) != 0) out.real(d.target.max_error.value_or(0));
  if ((flags & has_options) != 0) {
    out.number(static_cast<Index>(d.options.effort) + (d.options.keep_sum ? 4 : 0) +
               Index{8} * count(d.options.keep));
    for (const double value : d.options.keep) out.real(value);
  }
  if (d.error.record().rmse) out.real(*d.error.record().rmse);
  if (d.time) out.real(*d.time);
  if (d.type.is_kept) out.text(d.type.label());
}

void read_additions(Directory& d, Index flags, Reader& in) {
  ErrorFigure::Record error = d.error.record();
  if (const double bias = in.real(); !std::isnan(bias)) error.bias = bias;
  if ((flags & has_absolute) != 0) d.target.max_error = in.finite("the target");
  if ((flags & has_options) != 0) {
    const Index options = in.number(0, 8 * coding::most_kept_values + 7, "the options");
    d.options.effort = static_cast<Effort>(std::min<Index>(options % 4, 2));
    d.options.keep_sum = (options & 4) != 0;
    for (Index i = 0; i < options / 8; ++i) d.options.keep.push_back(in.finite("a kept value"));
  }
  if ((flags & has_rmse) != 0) error.rmse = in.finite("the RMSE");
  if ((flags & has_time) != 0) d.time = in.finite("the time");
  try {
    if ((flags & has_value_type) != 0) d.type = ValueType(in.text()).in_reals(d.type.in_floats);
  } catch (const InvalidArgument& refusal) {
    damaged(refusal.what());
  }
  if (d.type.in_pairs() && d.blocking.shape.back() != 2)
    damaged("its values of type ", d.type.name(), " are not in pairs");
  d.error = ErrorFigure(error);
}

Blocking read_blocking(Reader& in) {
  constexpr Index most_entries = Index{1} << 58;
  Blocking b;
  const auto order = static_cast<int>(in.number(1, max_order, "the order"));
  for (int k = 0; k < order; ++k) {
    b.shape.push_back(in.number(1, most_entries / product(b.shape), "an extent"));
    b.tile.push_back(in.number(1, std::min(b.shape[k], largest_block / product(b.tile)),
                               "an extent of a block"));
    const auto mode = static_cast<int>(in.number(0, order - 1, "a mode of the layout"));
    if (contains(b.layout, mode)) damaged("the layout has mode ", mode, " twice");
    b.layout.push_back(mode);
  }
  if (b.has_too_many_tiny_blocks())
    damaged("it has ", b.blocks(), " blocks of ", shape_text(b.tile), ", and beyond ",
            most_tiny_blocks, " blocks each must have ", entries_in_a_tiny_block, " entries");
  return b;
}

void write_error(const ErrorFigure& error, Writer& out) {
  const ErrorFigure::Record& is = error.record();
  const double drift =
      is.slack > 0 ? ErrorFigure::drift_for(is.square, error.whole_slack()) : is.drift;
  constexpr int figure_bits = 27;
  constexpr int drift_bits = 6;
  for (const double value :
       {shortened(std::sqrt(is.square), figure_bits),
        shortened(drift, is.drift * 100 < std::sqrt(is.square) ? drift_bits : figure_bits),
        shortened(is.rms.value_or(NAN), figure_bits),
        shortened(is.half_range.value_or(NAN), figure_bits), is.largest.value_or(NAN)})
    out.real(value);
}

ErrorFigure read_error(const Directory& d, Index flags, Reader& in) {
  const auto size = [&]() -> std::optional<double> {
    const double value = in.real();
    if (value < 0) damaged("an error figure is negative");
    return std::isnan(value) ? std::nullopt : std::optional(value);
  };
  ErrorFigure::Record is;
  is.square = std::pow(size().value_or(HUGE_VAL), 2);
  is.drift = size().value_or(HUGE_VAL);
  is.rms = size();
  is.half_range = size();
  is.largest = size();
  is.norm = ErrorFigure::norm_of(is.rms.value_or(0), product(d.blocking.shape) - d.missing);
  is.is_projection = false;
  is.measured = true;
  is.known = (flags & error_unknown) == 0;
  is.at_most = (flags & error_at_most) != 0;
  is.scaled_units = (flags & has_scaling) != 0;
  is.valid_entries_only = d.missing > 0;
  return ErrorFigure(is);
}

Scaling read_scaling(const Extents& shape, Reader& in) {
  Scaling scaling{in.text(),
                  static_cast<int>(in.number(0, count(shape) - 1, "the mode of the scaling")),
                  {},
                  {}};
  for (Index i = 0; i < shape[scaling.mode]; ++i) {
    scaling.scale.push_back(in.finite("the scale of a slice"));
    scaling.shift.push_back(in.finite("the shift of a slice"));
  }
  return scaling;
}

Directory parse(const Bytes& bytes, unsigned version, Index end_of_blocks) {
  Reader in(bytes);
  Directory d{read_blocking(in)};
  const Index flags = in.number(0, all_flags, "the set of flags");
  d.type = d.type.in_reals((flags & is_float32) != 0);
  if (const Index kind = in.number(0, count(target_kinds), "the kind of target"))
    d.target = target_of_kind(static_cast<int>(kind), in.finite("the target"));
  d.method = static_cast<Method>(in.number(0, static_cast<Index>(Method::st_hosvd), "the method"));
  d.missing = in.number(0, product(d.blocking.shape), "the number of missing entries");
  for (const Index extent : d.blocking.tile) d.ranks.push_back(in.number(1, extent, "a rank"));
  d.error = read_error(d, flags, in);
  if (version > 1) read_additions(d, flags, in);
  if ((flags & has_scaling) != 0) d.scaling = read_scaling(d.blocking.shape, in);
  if ((flags & has_range) != 0) d.type.range = {in.real(), in.real()};
  if (!(d.type.range.low <= d.type.range.high)) damaged("the valid range is empty");
  if ((flags & has_annex) != 0) d.annex = in.inflated();
  if ((flags & has_pieces) != 0) {
    d.pieces.resize(in.number(1, in.left(), "the number of pieces"));
    for (Run& piece : d.pieces) {
      end_of_blocks -= piece.size = in.number(1, end_of_blocks, "the size of a piece");
      piece.checksum = in.word();
    }
    Index next = end_of_blocks;
    for (Run& piece : d.pieces) piece.offset = std::exchange(next, next + piece.size);
  }

  Index offset = start_size;
  const Index blocks = d.blocking.blocks();
  if (version > 1 && blocks == 1) {
    d.runs = {{0, 1, offset, end_of_blocks - offset, in.word()}};
    in.finish();
    if (d.runs[0].size < 1) damaged("block 0 is not there");
    return d;
  }
  while (in.left() > 0) {
    const Index first = in.number(0, blocks - 1, "the number of a block");
    d.runs.push_back({first, in.number(1, blocks - first, "the length of a run of blocks"), offset,
                      in.number(1, end_of_blocks - offset, "the size of a block"), in.word()});
    offset += d.runs.back().size;
  }
  if (offset != end_of_blocks) damaged(end_of_blocks - offset, " bytes belong to no block");
  std::sort(d.runs.begin(), d.runs.end(),
            [](const Run& a, const Run& b) { return a.first_block < b.first_block; });
  Index next = 0;
  for (const Run& run : d.runs) {
    if (run.first_block != next)
      damaged("block ", std::min(next, run.first_block), " is not there exactly once");
    next += run.blocks;
  }
  if (next != blocks) damaged("block ", next, " is not there");
  return d;
}

}  // namespace

Extents Blocking::grid() const {
  Extents counts(shape.size());
  std::transform(shape.begin(), shape.end(), tile.begin(), counts.begin(), ceil_div);
  return counts;
}

Box Blocking::box(Index block) const {
  Box box = Box::whole(tile);
  for (const int k : layout) {
    const Index along = ceil_div(shape[k], tile[k]);
    box.offsets[k] = block % along * tile[k];
    box.extents[k] = std::min(tile[k], shape[k] - box.offsets[k]);
    block /= along;
  }
  return box;
}

Modes Blocking::coded_modes(const Box& box) const {
  Modes modes;
  std::copy_if(layout.begin(), layout.end(), std::back_inserter(modes),
               [&](int k) { return box.extents[k] > 1; });
  return modes.empty() ? Modes{layout[0]} : modes;
}

Bytes stream_start() {
  Writer out;
  out.append(signature.data(), signature.size());
  out.byte(stream_version);
  return out.bytes;
}

bool starts_like_a_stream(const Fetch& fetch, Index size) {
  return size >= Index{signature.size()} &&
         std::memcmp(fetch(0, signature.size()).data(), signature.data(), signature.size()) == 0;
}

Bytes stream_end(const Directory& d) {
  Writer out;
  const Blocking& b = d.blocking;
  out.number(count(b.shape));
  for (int k = 0; k < count(b.shape); ++k) {
    for (const Index value : {b.shape[k], b.tile[k], Index{b.layout[k]}}) out.number(value);
  }
  const Index flags = flags_of(d);
  out.number(flags);
  const int kind = kind_of(d.target);
  out.number(kind);
  if (kind > 0) out.real((d.target.*target_kinds.at(kind - 1).value).value_or(0));
  out.number(static_cast<Index>(d.method));
  out.number(d.missing);
  for (const Index rank : d.ranks) out.number(rank);
  write_error(d.error, out);
  write_additions(d, flags, out);
  if (d.scaling) {
    out.text(d.scaling->kind);
    out.number(d.scaling->mode);
    for (std::size_t i = 0; i < d.scaling->scale.size(); ++i) {
      out.real(d.scaling->scale[i]);
      out.real(d.scaling->shift[i]);
    }
  }
  if ((flags & has_range) != 0) {
    out.real(d.type.range.low);
    out.real(d.type.range.high);
  }
  if (!d.annex.empty()) out.deflated(d.annex);
  if (!d.pieces.empty()) out.number(count(d.pieces));
  for (const Run& piece : d.pieces) {
    out.number(piece.size);
    out.word(piece.checksum);
  }
  for (const Run& run : d.runs) {
    if (b.blocks() > 1) {
      for (const Index value : {run.first_block, run.blocks, run.size}) out.number(value);
    }
    out.word(run.checksum);
  }
  if (out.size() > Index{UINT32_MAX})
    fail("the metadata takes ", out.size(), " bytes, and a coded stream has room for 4 GB");
  const std::uint32_t sum = checksum(out.bytes);
  out.word(static_cast<std::uint32_t>(out.size()));
  out.word(sum);
  return out.bytes;
}

Directory read_directory(const Fetch& fetch, Index size) {
  const DefaultFloatEnvironment environment;
  if (size >= 4 &&
      fetch(0, 4) == Bytes{std::byte{0x89}, std::byte{'P'}, std::byte{'T'}, std::byte{'S'}})
    fail("this is a series, not a single stream; open it as a Series or an Archive");
  if (!starts_like_a_stream(fetch, size)) fail("this is not a coded stream of pintuck");
  const auto cut = [&] {
    throw Damaged(text("the coded stream is cut short or damaged: its ", size,
                       " bytes do not end in a directory"));
  };
  if (size <= start_size + trailer_size) cut();
  const auto version = static_cast<unsigned>(fetch(start_size - 1, 1)[0]);
  if (version > stream_version)
    fail("the coded stream has the newer version ", version, ", and this pintuck reads up to ",
         stream_version);
  if (version == 0) damaged("its version is 0");
  const Bytes trailer = fetch(size - trailer_size, trailer_size);
  Reader in(trailer);
  const Index length = in.word();
  const Index start = size - trailer_size - length;
  if (start < start_size || length == 0) cut();
  const Bytes bytes = fetch(start, length);
  const std::uint32_t sum = checksum(bytes);
  if (sum != in.word()) cut();
  Directory directory = parse(bytes, version, start);
  directory.checksum = sum;
  return directory;
}

Bytes read_piece(const Fetch& fetch, const Run& piece) {
  Bytes bytes = fetch(piece.offset, piece.size);
  if (checksum(bytes) != piece.checksum) damaged("a piece of its coordinates fails its checksum");
  return bytes;
}

Bytes read_block(const Fetch& fetch, const Directory& directory, Index block) {
  const Run& run =
      *std::partition_point(directory.runs.begin(), directory.runs.end(),
                            [&](const Run& r) { return r.first_block + r.blocks <= block; });
  Bytes bytes = fetch(run.offset, run.size);
  if (checksum(bytes) != run.checksum) damaged("block ", block, " fails its checksum");
  return bytes;
}

}  // namespace pintuck::detail::codec
