#include "pintuck/archive/coded_contents.hpp"

#include "pintuck/codec/decoder.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"

namespace pintuck::detail {
namespace {

codec::Fetch fetch_from(const File& file) {
  return [&file](Index offset, Index size) {
    codec::Bytes bytes(size);
    file.read(offset, size, bytes.data());
    return bytes;
  };
}

void naming_the_file(const std::string& path, const std::function<void()>& work) {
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

Index plain_bytes(const Extents& shape, bool float32) { return product(shape) * (float32 ? 4 : 8); }

}  // namespace

bool CodedContents::is_in(const std::string& file) {
  const File open(file, File::reading);
  return codec::starts_like_a_stream(fetch_from(open), open.size());
}

codec::Bytes CodedContents::annex_for(const Provenance& from, const Extents& shape) {
  if (from.variable.empty() && from.metadata.empty() && !from.raw_first_index_fastest &&
      !from.scaling && from.input_bytes == plain_bytes(shape, from.float32_values))
    return {};
  codec::Writer out;
  out.number(from.raw_first_index_fastest ? 1 : 0);
  out.number(from.input_bytes);
  out.real(from.amplification);
  out.text(from.variable);
  out.text(from.metadata);
  return out.bytes;
}

void CodedContents::read_annex() {
  provenance_.input_bytes = plain_bytes(about_.shape, directory_.float32);
  if (directory_.annex.empty()) return;
  codec::Reader in(directory_.annex);
  provenance_.raw_first_index_fastest = in.number(0, 1, "the raw order") == 1;
  provenance_.input_bytes =
      in.number(0, std::numeric_limits<Index>::max(), "the size of the input");
  provenance_.amplification = in.real();
  provenance_.variable = in.text();
  provenance_.metadata = in.text();
  if (!provenance_.metadata.empty() &&
      dimension_names(provenance_.metadata).size() != about_.shape.size())
    codec::damaged("its NetCDF metadata does not fit its shape");
  directory_.annex = {};
}

CodedContents::CodedContents(const std::string& file) : file_(file, File::reading) {
  path = file;
  bytes = file_.size();
  naming_the_file(path, [&] {
    directory_ = codec::read_directory(fetch_from(file_), bytes);
    about_.shape = directory_.blocking.shape;
    read_annex();
  });
  about_.error = directory_.error;
  about_.report.method = directory_.method;
  about_.publish_error();
  provenance_.float32_values = directory_.float32;
  provenance_.missing = directory_.missing;
  provenance_.tolerance = directory_.target.tolerance;
  provenance_.scaling = directory_.scaling;
  provenance_.range = directory_.range;
}

void CodedContents::describe(Description& description) const {
  description.format = "coded";
  description.ranks = directory_.ranks;
  description.block = directory_.blocking.tile;
  if (directory_.target.bounds_the_error()) description.target = directory_.target;
}

Expander<double> CodedContents::values(const Resources& resources,
                                       const Selection& selection) const {
  const auto decoder = std::make_shared<codec::Decoder>(
      resources.float_device(), resources.device(), directory_, fetch_from(file_));
  return [this, decoder, selection](const Extents& offsets, const Tensor<double>& out) {
    naming_the_file(path, [&] { decoder->read(picks_of(selection, {offsets, out.extents}), out); });
  };
}

void CodedContents::for_each_panel(const Resources& resources, const Selection& selection,
                                   const Modes& layout,
                                   const std::function<void(const Box&)>& visit) const {
  // One process keeps its block, so its panels can stay in the cache. Ranks take whole blocks in
  // turn.
  constexpr Index cached_entries = Index{1} << 18;
  const Index entries = resources.peers().size() > 1
                            ? product(directory_.blocking.tile)
                            : std::min(cached_entries, resources.tile_entries());
  codec::for_each_block(directory_.blocking, picks_of(selection, Box::whole(lengths_of(selection))),
                        [&](Index /*block*/, const Box& part) {
                          for_each_tile(part, tile_extents(part.extents, layout, entries), layout,
                                        visit);
                        });
}

void CodedContents::for_each_panel(const Resources& /*resources*/, const DatasetInfo& /*compared*/,
                                   const std::function<void(const Box&)>& visit) const {
  for (Index block = 0; block < directory_.blocking.blocks(); ++block)
    visit(directory_.blocking.box(block));
}

}  // namespace pintuck::detail
