#include "pintuck/archive/series_contents.hpp"

#include "pintuck/archive/annex.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"

namespace pintuck::detail {
namespace {

Extents after_a_step(Index first, Extents rest) {
  rest.insert(rest.begin(), first);
  return rest;
}

}  // namespace

SeriesContents::SeriesContents(const std::string& file) : file_(file, File::reading) {
  path = file;
  bytes = file_.bytes();
  naming_the_archive(path, [&] {
    if (file_.steps() == 0) fail("no step of this series has been flushed");
    file_.for_each_part([&](const codec::Part& part) { return add(part), true; });
    about_.shape = after_a_step(file_.steps(), steps_[0][0].part.shape);
    if (valid_ + provenance_.missing != product(about_.shape))
      codec::damaged("its parts do not fill its steps");
  });
  provenance_.metadata = stacked_metadata(provenance_.metadata, false, "step", {});
  if (std::any_of(times_.begin(), times_.end(), [](double time) { return !std::isnan(time); }))
    provenance_.metadata =
        with_times(provenance_.metadata, count(about_.shape), times_, meaning_of_times_);
  about_.publish_error();
}

void SeriesContents::add(const codec::Part& part) {
  const codec::Directory directory = file_.directory(part);
  const Provenance from = provenance_in(directory, file_.fetch(part));
  check_inside({part.offsets, directory.blocking.shape}, part.shape);
  if (steps_.empty()) {
    provenance_ = from;
    // The first step that held them may have been lost.
    if (from.attachments.empty()) provenance_.metadata = with_attachments_of(from.metadata, "");
    target_ = directory.target;
    options_ = directory.options;
    ranks_ = directory.ranks;
    if (const auto time = time_of_a_step(from.metadata); time && time->value == directory.time)
      meaning_of_times_ = time->meaning;
  } else {
    if (part.shape != steps_[0][0].part.shape || from.type.in_floats != provenance_.type.in_floats)
      codec::damaged("step ", part.step, " is not like the first");
    // Version 0.2 let reals follow integers.
    if (from.type.label() != provenance_.type.label()) {
      const ValidRange range = provenance_.type.range;
      provenance_.type = ValueType().in_reals(from.type.in_floats);
      provenance_.type.range = range;
    }
    provenance_.missing += from.missing;
    provenance_.input_bytes += from.input_bytes;
    provenance_.type.range = {std::min(provenance_.type.range.low, from.type.range.low),
                              std::max(provenance_.type.range.high, from.type.range.high)};
    // A step without metadata has that of the first.
    if (!from.metadata.empty())
      provenance_.metadata = common_metadata(provenance_.metadata, from.metadata);
    for (int k = 0; k < count(ranks_); ++k) ranks_[k] = std::max(ranks_[k], directory.ranks[k]);
  }
  const Index valid = product(directory.blocking.shape) - directory.missing;
  about_.error = ErrorFigure::of_both(about_.error, valid_, directory.error, valid);
  valid_ += valid;
  times_.resize(part.step + 1, directory.time.value_or(NAN));
  steps_.resize(part.step + 1);
  steps_.back().push_back({part, directory.blocking, directory.checksum});
  fingerprint.resize(part.step + 1);
  fingerprint.back() = 31 * fingerprint.back() + directory.checksum;
}

codec::Directory SeriesContents::directory_of(const Entry& entry) const {
  std::optional<codec::Directory> directory;
  try {
    directory = file_.directory(entry.part);
  } catch (const Error&) {
    // It was sound when the series was opened.
  }
  if (!directory || directory->checksum != entry.checksum)
    fail("the series has been replaced or cut back since it was opened; open it again");
  return *std::move(directory);
}

void SeriesContents::describe(Description& description) const {
  description.format = "coded";
  description.ranks = after_a_step(1, ranks_);
  description.block = after_a_step(1, steps_[0][0].blocking.tile);
  description.target = target_;
  description.options = options_;
}

void SeriesContents::advise_reading(DatasetInfo& info) const {
  const codec::Blocking& blocking = steps_[0][0].blocking;
  info.chunk = after_a_step(1, blocking.tile);
  info.layout = concatenate(blocking.layout, {-1});
  for (int& k : info.layout) ++k;
}

void SeriesContents::for_each_overlap(const Selection& selection, const Box& box,
                                      const Visitor& visit) const {
  for (Index i = box.offsets[0]; i < box.offsets[0] + box.extents[0]; ++i) {
    for (const Entry& entry : steps_[selection[0].start + i * selection[0].step]) {
      Box overlap{{i}, {1}};
      for (int k = 1; k < count(selection); ++k) {
        const auto [first, length] =
            selection[k].within(entry.part.offsets[k - 1], entry.blocking.shape[k - 1]);
        overlap.offsets.push_back(first);
        overlap.extents.push_back(length);
      }
      overlap = intersect(overlap, box);
      if (overlap.size() == 0) continue;
      const Modes in_a_step = complement({0}, count(selection));
      codec::Picks picks =
          picks_of({selection.begin() + 1, selection.end()}, overlap.select(in_a_step));
      for (int k = 0; k < count(in_a_step); ++k) picks.starts[k] -= entry.part.offsets[k];
      visit(entry, overlap, picks);
    }
  }
}

void SeriesContents::in_step(const Entry& entry, const std::function<void()>& work) const {
  naming_the_archive(path, [&] {
    try {
      work();
    } catch (const Error& error) {
      const bool is_damage = dynamic_cast<const codec::Damaged*>(&error) != nullptr;
      fail("in step ", entry.part.step, ", ", error.what(),
           is_damage ? "; pintuck recover saves the steps that are intact" : "");
    }
  });
}

Expander<double> SeriesContents::values(const Resources& resources,
                                        const Selection& selection) const {
  struct Open {
    const Entry* entry = nullptr;
    codec::Directory directory;
    std::optional<codec::BlockCache> cache;
  };
  return [this, &resources, selection, open = std::make_shared<Open>()](const Extents& offsets,
                                                                        const Tensor<double>& out) {
    for_each_overlap(
        selection, {offsets, out.extents},
        [&](const Entry& entry, const Box& box, const codec::Picks& picks) {
          in_step(entry, [&] {
            if (std::exchange(open->entry, nullptr) != &entry) {
              open->directory = directory_of(entry);
              open->cache = codec::BlockCache::for_one_pass(resources.schedule(), open->directory);
            }
            open->entry = &entry;
            codec::StreamDecoder(resources.schedule(), open->directory, file_.fetch(entry.part),
                                 &*open->cache)
                .read(picks,
                      out.block(box.relative_to(offsets)).permuted(complement({0}, out.order())));
          });
        });
  };
}

bool SeriesContents::read(const Resources& resources, const Box& box, const Tensor<float>& floats,
                          const Tensor<double>& doubles) const {
  if (!cache_) cache_.emplace(codec::BlockCache::for_many_reads(resources.schedule()));
  const Modes in_a_step = complement({0}, count(box.extents));
  for_each_overlap(parse_selection("", about_.shape), box,
                   [&](const Entry& entry, const Box& part, const codec::Picks& picks) {
                     in_step(entry, [&] {
                       const codec::Directory directory = directory_of(entry);
                       codec::StreamDecoder decoder(resources.schedule(), directory,
                                                    file_.fetch(entry.part), &*cache_,
                                                    entry.part.position);
                       const Box to = part.relative_to(box.offsets);
                       floats.absent() ? decoder.read(picks, doubles.block(to).permuted(in_a_step))
                                       : decoder.read(picks, floats.block(to).permuted(in_a_step));
                     });
                   });
  resources.device().fence();
  return true;
}

void SeriesContents::for_each_panel(const Resources& resources, const Selection& selection,
                                    const Modes& layout,
                                    const std::function<void(const Box&)>& visit) const {
  for_each_overlap(
      selection, Box::whole(lengths_of(selection)),
      [&](const Entry& entry, const Box& box, const codec::Picks& picks) {
        codec::for_each_block(entry.blocking, picks, [&](Index /*block*/, const Box& part) {
          const Box all =
              Box{after_a_step(0, part.offsets), after_a_step(1, part.extents)}.shifted_by(
                  box.offsets);
          for_each_tile(all, tile_extents(all.extents, layout, resources.tile_entries()), layout,
                        visit);
        });
      });
}

void SeriesContents::for_each_panel(const Resources& resources, const DatasetInfo& compared,
                                    const std::function<void(const Box&)>& visit) const {
  for_each_panel(resources, parse_selection("", about_.shape), compared.layout, visit);
}

}  // namespace pintuck::detail
