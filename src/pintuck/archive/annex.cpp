#include "pintuck/archive/annex.hpp"

#include "pintuck/formats/netcdf/metadata.hpp"

namespace pintuck::detail {

codec::Bytes annex_for(const Provenance& from, const Extents& shape) {
  if (from.variable.empty() && from.metadata.empty() && !from.raw_first_index_fastest &&
      !from.scaling &&
      (from.type.is_kept ||
       from.input_bytes == product(shape) * from.type.as_it_comes_back().width()))
    return {};
  codec::Writer out;
  out.number(from.raw_first_index_fastest ? 1 : 0);
  out.number(from.input_bytes);
  out.real(from.amplification);
  out.text(from.variable);
  out.text(from.metadata);
  return out.bytes;
}

Provenance provenance_in(const codec::Directory& directory, const codec::Fetch& fetch) {
  const Extents& shape = directory.blocking.shape;
  Provenance from;
  from.type = directory.type;
  from.missing = directory.missing;
  from.tolerance = directory.target.tolerance;
  from.scaling = directory.scaling;
  from.input_bytes = product(shape) * from.type.width();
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
