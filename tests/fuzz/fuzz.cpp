// A parser may throw pintuck::Error. Anything else, or a result that breaks its contract, is a
// finding.

#include <Kokkos_Core.hpp>
#include <cstdlib>
#include <filesystem>

#include "pintuck/codec/block.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/codec/directory.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/formats/npy.hpp"
#include "pintuck/formats/sink.hpp"
#include "pintuck/formats/tuckermpi/parameter_file.hpp"
#include "pintuck/formats/tuckermpi/result_files.hpp"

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

/// Any bytes as a stream, and as a block, where no checksum stands in their way.
[[maybe_unused]] void stream(const std::string& input) {
  if (!Kokkos::is_initialized()) Kokkos::initialize();
  const auto for_float = make_default_device<float>();
  const auto for_double = make_default_device<double>();
  codec::Writer bytes;
  bytes.append(input.data(), count(input));
  if (input.size() % 4 == 0) {
    // The first byte says where the directory starts.
    const std::size_t blocks =
        input.empty() ? 0
                      : std::min<std::size_t>(input.size(), static_cast<unsigned char>(input[0]));
    const codec::Bytes directory(bytes.bytes.begin() + static_cast<Index>(blocks),
                                 bytes.bytes.end());
    codec::Writer whole{codec::stream_start()};
    whole.append(bytes.bytes);
    whole.word(static_cast<std::uint32_t>(directory.size()));
    whole.word(codec::checksum(directory));
    const StreamInfo info = inspect(whole.bytes);
    return require(info.missing <= product(info.shape));
  }
  const std::vector<Extents> shapes{{14, 12, 10}, {600}, {2, 70, 66}};
  const Extents& shape = shapes[input.size() % 4 - 1];
  codec::Workspaces spaces(*for_float, *for_double);
  try {
    codec::decode_block(spaces, bytes.bytes, spaces.of<float>().take(shape));
  } catch (const Error&) {
    codec::decode_block(spaces, bytes.bytes, spaces.of<double>().take(shape));
  }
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
