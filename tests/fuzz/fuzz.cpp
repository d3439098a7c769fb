// A parser may throw pintuck::Error. Anything else, or a result that breaks its contract, is a
// finding.

#include <cstdlib>
#include <filesystem>

#include "pintuck/archive/annex.hpp"
#include "pintuck/chunks.hpp"
#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/stream/series_file.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/formats/npy.hpp"
#include "pintuck/formats/sink.hpp"
#include "pintuck/formats/tuckermpi/parameter_file.hpp"
#include "pintuck/formats/tuckermpi/result_files.hpp"
#include "pintuck/htucker/tree.hpp"

namespace pintuck::detail {
namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

[[maybe_unused]] void npy(const std::string& input) {
  const RawFormat format = parse_npy_header(input);
  require(format.offset <= count(input));
  for (const Index extent : format.shape) require(extent >= 0);
  double value = 0;
  format.type->to_double(std::string(16, 'x').data(), 1, &value);
}

[[maybe_unused]] void lists(const std::string& input) {
  require(printable(printable(input)) == printable(input));
  if (input.size() % 3 == 0) require(parse_bytes(input) > 0);
  if (input.size() % 3 == 1) require(ScalarType::parse(input).bytes <= 16);
  const Extents values = parse_integers(input, "a list");
  require(parse_integers(join(values, "x"), "a list") == values);
}

[[maybe_unused]] void selection(const std::string& input) {
  const Extents shape{7, 1, Index{1} << 40};
  const Selection slices = parse_selection(input, shape);
  for (int k = 0; k < 3; ++k) {
    const Slice& s = slices[k];
    for (const Index i : {s.start, s.start + (s.length - 1) * s.step})
      require(i >= 0 && i < shape[k]);
  }
}

[[maybe_unused]] void tree(const std::string& input) {
  const Tree parsed = Tree::parse(input);
  require(parsed.size() == 2 * parsed.order() - 1 && Tree::parse(parsed.to_string()) == parsed);
  require(complement(parsed.node(0).modes, parsed.order()).empty());
}

[[maybe_unused]] void parameters(const std::string& input) {
  require(!parse_input_list(input).empty());
  const TuckerMpiParameters parsed = parse_parameters(input);
  require(parsed.scale_mode < count(parsed.shape) &&
          parsed.tolerance.has_value() == parsed.ranks.empty());
}

[[maybe_unused]] void scale_file(const std::string& input) {
  const Extents shape{2, 3};
  const std::optional<Scaling> scaling = parse_scale_file(input, shape);
  require(!scaling || count(scaling->shift) == shape[scaling->mode]);
}

[[maybe_unused]] void metadata(const std::string& input) {
  if (dimension_names(input).size() != 3) return;
  ArrayDescription array;
  array.metadata = input;
  const OutputFile output(std::filesystem::temp_directory_path() / "pintuck-fuzz.nc", true);
  make_sink(output, parse_selection("1,::-2", {8, 7, 6}), array, last_fastest(3))->close();
}

/// A .ptk file whose checksums are put right, so that none stands in the way.
[[maybe_unused]] void stream(const std::string& input) {
  constexpr Index most_entries = 1 << 15;
  codec::Writer file;
  file.append(input.data(), count(input));
  const codec::Fetch fetch = [&](Index offset, Index size) {
    require(offset >= 0 && size >= 0 && size <= file.size() - offset);
    return codec::Bytes(file.bytes.begin() + offset, file.bytes.begin() + offset + size);
  };
  if (const Index trailer = file.size() - 8; trailer >= 0) {
    const codec::Bytes word = fetch(trailer, 4);
    const Index length = std::min<Index>(codec::Reader(word).word(), trailer);
    file.bytes.resize(trailer + 4);
    file.word(codec::checksum(fetch(trailer - length, length)));
  }
  codec::Directory directory = codec::read_directory(fetch, file.size());
  for (auto* runs : {&directory.runs, &directory.pieces}) {
    for (codec::Run& run : *runs) run.checksum = codec::checksum(fetch(run.offset, run.size));
  }
  const Extents& shape = directory.blocking.shape;
  require(provenance_in(directory, fetch).missing <= product(shape));
  if (product(shape) > most_entries) return;
  codec::Schedule schedule(devices_of(CallingThread()));
  codec::StreamDecoder(schedule, directory, fetch)
      .read({Extents(shape.size(), 0), Extents(shape.size(), 1), shape},
            schedule.outer_device().allocate("fuzz", shape));
}

/// Whatever is recovered from it must open whole.
[[maybe_unused]] void series(const std::string& input) {
  const std::filesystem::path path = std::filesystem::temp_directory_path() / "pintuck-fuzz.ptk";
  const OutputFile damaged(path, true);
  const OutputFile saved(path, true);
  File(damaged.temporary(), File::writing).append(input);
  File out(saved.temporary(), File::writing);
  Index seen = 0;
  const Extents steps = codec::SeriesFile::recover(File(damaged.temporary(), File::reading), out,
                                                   seen, [](auto&&... /*directories*/) {});
  const auto steps_in = [](const OutputFile& file) {
    const codec::SeriesFile opened(file.temporary(), File::reading);
    opened.for_each_part([&](const codec::Part& part) { return opened.directory(part), true; });
    return opened.steps();
  };
  try {
    require(steps_in(saved) == count(steps) && seen >= count(steps));
  } catch (const Error&) {
    require(false);
  }
  steps_in(damaged);
}

/// A count, the filter's parameters, and a chunk, which is decoded and also taken for values.
[[maybe_unused]] void filter(const std::string& input) {
  constexpr std::size_t most_bytes = 1 << 14;
  std::vector<unsigned> words(
      input.empty() ? 0 : std::min<std::size_t>(input[0] & 63, (input.size() - 1) / 4));
  if (words.empty()) return;
  std::memcpy(words.data(), &input[1], 4 * words.size());
  const ChunkFormat format = ChunkFormat::of(words.data(), words.size());
  const std::vector<unsigned> again = format.parameters();
  require(ChunkFormat::of(again.data(), again.size()).parameters() == again);
  const std::vector<unsigned> few = format.parameters_for_hdf5();
  require(few.size() <= again.size() &&
          ChunkFormat::of(few.data(), few.size()).parameters_for_hdf5() == few);
  if (format.shape.empty() || format.bytes() > most_bytes) return;
  std::string values = input.substr(1 + 4 * words.size());
  const std::vector<std::byte> coded(
      reinterpret_cast<const std::byte*>(values.data()),
      reinterpret_cast<const std::byte*>(values.data() + values.size()));
  values.resize(format.bytes());
  const std::vector<std::byte> own = encode_chunk(CallingThread(), format, values.data());
  decode_chunk(CallingThread(), format, own.data(), own.size(), values.data());
  decode_chunk(CallingThread(), format, coded.data(), coded.size(), values.data());
}

}  // namespace
}  // namespace pintuck::detail

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace pintuck::detail;
  try {
    PINTUCK_PARSER(std::string(data, data + size));
  } catch (const pintuck::Error&) {
    return 0;
  }
  return 0;
}
