#include "pintuck/codec/series.hpp"

#include <filesystem>
#include <set>

#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/plan.hpp"
#include "pintuck/codec/stream/series_file.hpp"
#include "pintuck/source/distributed_source.hpp"
#include "pintuck/source/shared_file.hpp"

namespace pintuck::detail::codec {

SeriesWriter::SeriesWriter(const std::string& path, Coding given, std::shared_ptr<Peers> peers,
                           std::optional<Index> after, std::shared_ptr<Precedents> precedents)
    : path_(path),
      absolute_path_(path.empty() ? path : std::filesystem::absolute(path).string()),
      coding_(std::move(given)),
      peers_(peers ? std::move(peers) : std::make_shared<Peers>()) {
  const DefaultFloatEnvironment environment;
  if (coding_.options.reuse.value_or(true))
    precedents_ = precedents ? std::move(precedents) : std::make_shared<Precedents>();
  peers_->together([&] {
    const bool has_target = coding_.target.bounds_the_error();
    if (!has_target && !coding_.target.ranks.empty())
      reject("a series needs an error as its target, not ranks");
    check_coded_request({1}, has_target ? coding_.target : MaxError(0), coding_.options);
    peers_->require_same(describe(coding_.target, coding_.options));
    if (peers_->rank() == 0) {
      series_ = std::make_unique<SeriesFile>(path, File::updating);
      series_->check_cut(after.value_or(0));
      steps_ = series_->steps();
      end_ = series_->bytes();
    }
    peers_->broadcast(steps_);
    peers_->broadcast(end_);
    if (!series_) file_.emplace(absolute_path_, File::sharing, path);
    next_step_ = after.value_or(steps_);
    if (steps_ == 0 && !has_target) reject("a new series needs a target");
    if (next_step_ == 0 && has_target) return;
    const Directory first = directory(0);
    shape_ = parts_of(0).at(0).shape;
    type_ = first.type;
    inherit(first);
  });
}

void SeriesWriter::inherit(const Directory& first) {
  Target& target = coding_.target;
  Options& options = coding_.options;
  const Options& old = first.options;
  if (!target.bounds_the_error()) target = first.target;
  if (!same_error(target, first.target))
    reject("'", path_, "' keeps ", in_words(first.target), ", and cannot go on with ",
           in_words(target));
  const Coding given{Ranks(), options};
  if (options.effort == Options().effort) options.effort = old.effort;
  if (options.keep.empty()) options.keep = old.keep;
  options.keep_sum = options.keep_sum || old.keep_sum;
  // A stream does not say whether its blocks were asked for, but it shows if they are unusual.
  const Blocking& blocking = first.blocking;
  const auto has_its_blocks = [&] {
    const ValueType type = first.type.in_pairs() ? first.type : ValueType();
    return job_for({blocking.shape, blocking.layout, type, {MaxError(0), options}}).blocking.tile ==
           blocking.tile;
  };
  if (options.block.empty() && !has_its_blocks()) options.block = largest_tile();
  const auto as_a_set = [](const std::vector<double>& values) {
    return std::set(values.begin(), values.end());
  };
  if (options.effort == old.effort && options.keep_sum == old.keep_sum &&
      as_a_set(options.keep) == as_a_set(old.keep) && has_its_blocks())
    return;
  Coding held{first.target, old};
  held.options.block = blocking.tile;
  reject("'", path_, "' keeps the options '", to_string(held), "', and cannot go on with '",
         to_string(given), "'");
}

Extents SeriesWriter::largest_tile() {
  Extents tile(shape_.size(), 1);
  for (const Part& part : parts_of(0)) {
    if (!series_) break;
    const Extents own = series_->directory(part).blocking.tile;
    for (int k = 0; k < std::min(count(tile), count(own)); ++k) tile[k] = std::max(tile[k], own[k]);
  }
  peers_->broadcast(tile);
  return tile;
}

SeriesWriter::~SeriesWriter() {
  try {
    if (series_) series_->flush();
  } catch (const Error&) {
    // The steps since the last flush are lost, as after a kill.
  }
}

File& SeriesWriter::file() { return series_ ? series_->file() : file_.value(); }

void SeriesWriter::flush() {
  peers_->together([&] {
    if (series_) series_->flush();
  });
}

void SeriesWriter::cut_back(Index steps) {
  peers_->together([&] {
    if (series_) {
      series_->cut_back(steps);
      end_ = series_->bytes();
    }
    peers_->broadcast(end_);
  });
  steps_ = next_step_ = steps;
}

void SeriesWriter::add_step(const Extents& shape, const ValueType& type, std::optional<double> time,
                            const std::function<Index(SharedFile&)>& write) {
  const DefaultFloatEnvironment environment;
  const std::string kind = shape_text(shape) + " " + type.name();
  if (precedents_ && precedents_->next_step != std::pair(absolute_path_, next_step_))
    *precedents_ = {};
  Index end = 0;
  peers_->together([&] {
    if (series_) series_->check_process();
    if (!std::isfinite(time.value_or(0)))
      reject("the time of a step must be finite, got ", time.value_or(0));
    if (count(shape) >= max_order) reject("a step can have at most ", max_order - 1, " modes");
    if (next_step_ > 0 && type_ &&
        (shape != shape_ || type.label() != type_->label() || type.in_floats != type_->in_floats))
      reject("the steps of '", path_, "' are ", shape_text(shape_), " ", type_->name(),
             ", and this one is ", kind,
             type.name() == type_->name() && type.in_floats != type_->in_floats
                 ? ", given in another precision"
                 : "");
    peers_->require_same(text(type.in_floats ? 4 : 8, "-byte scalars, shape ", kind));
    // Opening it again makes NFS drop the pages that the first rank has cut off or moved since.
    if (!series_) file_.emplace(absolute_path_, File::sharing, path_);
    SharedFile shared(file(), *peers_);
    end = write(shared);
    // The first rank may flush without the others, as it does when it is destroyed.
    shared.finish();
  });
  peers_->together([&] {
    if (series_) {
      series_->add_step(next_step_, end);
      end_ = series_->bytes();
    }
    peers_->broadcast(end_);
  });
  steps_ = ++next_step_;
  if (precedents_) precedents_->next_step = {absolute_path_, next_step_};
  shape_ = shape;
  type_ = type;
}

void SeriesWriter::append(
    StreamRequest step,
    const std::function<Index(const StreamRequest&, SharedFile& file, Index origin)>& write) {
  add_step(step.shape, step.type, step.time, [&](SharedFile& shared) {
    const Index head = head_size(count(step.shape));
    step.coding = coding_;
    step.precedents = precedents_.get();
    step.bytes_around = head + series_header_size;
    const Index size = write(step, shared, end_ + head);
    if (series_)
      shared.write(end_,
                   head_of({next_step_, step.shape, Extents(step.shape.size(), 0), size}).data(),
                   head);
    return end_ + head + size;
  });
}

template <class T>
void SeriesWriter::append(const Devices& devices, Source<T>& block, const ValueType& type,
                          Extents shape, Extents offsets, std::optional<double> time) {
  if (shape.empty()) {
    shape = block.shape();
    offsets.assign(shape.size(), 0);
  }
  const Index head = head_size(count(shape));
  const StreamRequest part{
      block.shape(),    block.layout(), type.in_reals(std::is_same_v<T, float>),
      coding_,          time,           head + series_header_size,
      precedents_.get()};
  add_step(shape, part.type, time, [&](SharedFile& shared) {
    const DistributedSource<T> tiling(*peers_, block, shape, offsets);
    // A schedule of its own, since a series may outlive Kokkos, and be called on any instance.
    Schedule schedule(devices);
    Writer stream;
    if (block.size() > 0)
      write_stream(schedule, block, part,
                   [&](Index /*offset*/, const Bytes& bytes) { stream.append(bytes); });
    const Extents sizes = peers_->from_all(block.size() > 0 ? head + stream.size() : 0);
    const Index start = std::accumulate(sizes.begin(), sizes.begin() + peers_->rank(), end_);
    if (block.size() > 0) {
      shared.write(start, head_of({next_step_, shape, offsets, stream.size()}).data(), head);
      shared.write(start + head, stream.bytes.data(), stream.size());
    }
    return std::accumulate(sizes.begin(), sizes.end(), end_);
  });
}

std::vector<Part> SeriesWriter::parts_of(Index step) {
  if (step < 0 || step >= steps_) reject("a series of ", steps_, " steps has no step ", step);
  Extents numbers;
  if (series_) {
    series_->for_each_part(
        [&](const Part& part) {
          if (part.step != step) return false;
          numbers.insert(numbers.end(), {count(part.shape), part.size, part.position});
          for (const Extents* values : {&part.shape, &part.offsets})
            numbers.insert(numbers.end(), values->begin(), values->end());
          return true;
        },
        step);
  }
  peers_->broadcast(numbers);
  std::vector<Part> parts;
  for (auto at = numbers.begin(); at != numbers.end(); at += 3 + 2 * *at)
    parts.push_back({step, {at + 3, at + 3 + *at}, {at + 3 + *at, at + 3 + 2 * *at}, at[1], at[2]});
  return parts;
}

Directory SeriesWriter::directory(Index step) {
  const Part part = parts_of(step).at(0);
  return read_directory(fetch_from(file(), part.position), part.size);
}

std::optional<double> SeriesWriter::time(Index step) {
  std::optional<double> found;
  peers_->together([&] { found = directory(step).time; });
  return found;
}

template <class T>
void SeriesWriter::read(const Devices& devices, Index step, const Tensor<T>& out,
                        const Extents& offsets) {
  if (peers_->size() > 1) flush();
  peers_->together([&] {
    const std::vector<Part> parts = parts_of(step);
    const Extents& shape = parts.at(0).shape;
    if (offsets.empty()) check_same_shape(shape, out.extents);
    const Box wanted = offsets.empty() ? Box::whole(shape) : Box{offsets, out.extents};
    check_inside(wanted, shape);
    Schedule schedule(devices);
    for (const Part& part : parts) {
      // A part that starts beyond the block needs no look at its directory.
      if (intersect(wanted, {part.offsets, shape}).size() == 0 && &part != parts.data()) continue;
      const Fetch fetch = fetch_from(file(), part.position);
      const Directory directory = read_directory(fetch, part.size);
      check_output_type<T>(directory.type.in_floats, "series");
      check_inside({part.offsets, directory.blocking.shape}, shape);
      const Box common = intersect(wanted, {part.offsets, directory.blocking.shape});
      StreamDecoder(schedule, directory, fetch)
          .read(
              {common.relative_to(part.offsets).offsets, Extents(shape.size(), 1), common.extents},
              out.block(common.relative_to(wanted.offsets)));
    }
    schedule.outer_device().fence();
  });
}

#define PINTUCK_INSTANTIATE(T)                                                              \
  template void SeriesWriter::append(const Devices&, Source<T>&, const ValueType&, Extents, \
                                     Extents, std::optional<double>);                       \
  template void SeriesWriter::read(const Devices&, Index, const Tensor<T>&, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
