#include "pintuck/archive/annex.hpp"

#include "pintuck/codec/value_type.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"

namespace pintuck::detail {
namespace {

Index plain_bytes(const Extents& shape, bool float32) { return product(shape) * (float32 ? 4 : 8); }

}  // namespace

codec::Bytes annex_for(const Provenance& from, const Extents& shape) {
  if (from.variable.empty() && from.metadata.empty() && !from.raw_first_index_fastest &&
      !from.scaling &&
      (!from.value_type.empty() || from.input_bytes == plain_bytes(shape, from.float32_values)))
    return {};
  codec::Writer out;
  out.number(from.raw_first_index_fastest ? 1 : 0);
  out.number(from.input_bytes);
  out.real(from.amplification);
  out.text(from.variable);
  out.text(from.metadata);
  return out.bytes;
}

Index bytes_beside_the_values(const Provenance& from, const codec::Bytes& annex) {
  constexpr Index for_small_fields = 40;
  constexpr Index for_a_piece = 10;
  codec::Writer out;
  if (!annex.empty()) out.deflated(annex);
  const bool is_plain = annex.empty() && from.value_type.empty();
  Index bytes = out.size() + (is_plain ? 0 : for_small_fields + count(from.value_type));
  for (const Attachment& attachment : from.attachments)
    attachment.for_each_piece(
        [&](const std::string& piece) { bytes += count(piece) + for_a_piece; });
  return bytes;
}

Provenance provenance_in(const codec::Directory& directory, const codec::Fetch& fetch) {
  const Extents& shape = directory.blocking.shape;
  Provenance from;
  from.float32_values = directory.float32;
  from.missing = directory.missing;
  from.tolerance = directory.target.tolerance;
  from.scaling = directory.scaling;
  from.range = directory.range;
  from.value_type = directory.value_type;
  from.input_bytes = plain_bytes(shape, directory.float32);
  if (!from.value_type.empty()) {
    const ScalarType type = written_type({from.float32_values, 0, {}, {}, {}, {}, from.value_type});
    const bool in_pairs = codec::comes_in_pairs(from.value_type);
    if (in_pairs && shape.back() != 2)
      codec::damaged("its values of type ", type.name(), " are not in pairs");
    from.input_bytes = product(shape) / (in_pairs ? 2 : 1) * type.bytes;
  }
  if (directory.annex.empty()) return from;
  codec::Reader in(directory.annex);
  from.raw_first_index_fastest = in.number(0, 1, "the raw order") == 1;
  from.input_bytes = in.number(0, std::numeric_limits<Index>::max(), "the size of the input");
  from.amplification = in.real();
  from.variable = in.text();
  from.metadata = in.text();
  if (!from.metadata.empty() && dimension_names(from.metadata).size() != shape.size())
    codec::damaged("its NetCDF metadata does not fit its shape");
  if (directory.pieces.empty()) return from;
  from.attachments = {{[fetch, pieces = directory.pieces](const Attachment::Visitor& visit) {
    for (const codec::Run& piece : pieces) {
      const codec::Bytes bytes = codec::read_piece(fetch, piece);
      visit({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
    }
  }}};
  return from;
}

void naming_the_archive(const std::string& path, const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    fail("cannot read the archive '", path, "': ", error.what());
  }
}

codec::Picks picks_of(const Selection& selection, const Box& part) {
  codec::Picks picks{{}, {}, part.extents};
  for (int k = 0; k < count(selection); ++k) {
    picks.starts.push_back(selection[k].start + part.offsets[k] * selection[k].step);
    picks.steps.push_back(part.extents[k] > 1 ? selection[k].step : 1);
  }
  return picks;
}

}  // namespace pintuck::detail
