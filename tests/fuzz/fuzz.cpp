// A parser may throw pintuck::Error. Anything else, or a result that breaks its contract, is a
// finding.

#include <cstdlib>
#include <filesystem>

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
