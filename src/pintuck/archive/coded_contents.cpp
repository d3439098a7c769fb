#include "pintuck/archive/coded_contents.hpp"

#include "pintuck/archive/annex.hpp"
#include "pintuck/codec/stream/series_file.hpp"

namespace pintuck::detail {

using codec::fetch_from;

bool CodedContents::is_in(const File& file) {
  return codec::starts_like_a_stream(fetch_from(file), file.size());
}

CodedContents::CodedContents(const std::string& file) : file_(file, File::reading) {
  path = file;
  bytes = file_.size();
  naming_the_archive(path, [&] {
    directory_ = codec::read_directory(fetch_from(file_), bytes);
    provenance_ = provenance_in(directory_, fetch_from(file_));
  });
  directory_.annex = {};
  fingerprint = {directory_.checksum};
  about_.shape = directory_.blocking.shape;
  about_.error = directory_.error;
  about_.report.method = directory_.method;
  about_.publish_error();
}

void CodedContents::describe(Description& description) const {
  description.format = "coded";
  description.ranks = directory_.ranks;
  description.block = directory_.blocking.tile;
  description.options = directory_.options;
  if (directory_.target.bounds_the_error()) description.target = directory_.target;
}

Expander<double> CodedContents::values(const Resources& resources,
                                       const Selection& selection) const {
  const auto cache = std::make_shared<codec::BlockCache>(
      codec::BlockCache::for_one_pass(resources.schedule(), directory_));
  const auto decoder = std::make_shared<codec::StreamDecoder>(resources.schedule(), directory_,
                                                              fetch_from(file_), cache.get());
  if (resources.peers().size() == 1)
    decoder->expect(picks_of(selection, Box::whole(lengths_of(selection))));
  return [this, cache, decoder, selection](const Extents& offsets, const Tensor<double>& out) {
    naming_the_archive(path, [&] {
      decoder->read(picks_of(selection, {offsets, out.extents}), out);
    });
  };
}

bool CodedContents::read(const Resources& resources, const Box& box, const Tensor<float>& floats,
                         const Tensor<double>& doubles) const {
  if (!cache_) cache_.emplace(codec::BlockCache::for_many_reads(resources.schedule()));
  codec::StreamDecoder decoder(resources.schedule(), directory_, fetch_from(file_), &*cache_);
  const codec::Picks picks{box.offsets, Extents(box.extents.size(), 1), box.extents};
  naming_the_archive(
      path, [&] { floats.absent() ? decoder.read(picks, doubles) : decoder.read(picks, floats); });
  resources.device().fence();
  return true;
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
