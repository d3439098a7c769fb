#include "pintuck/api/series_state.hpp"

#include "pintuck/codec/codec.hpp"
#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/codec/stream/series_file.hpp"
#include "pintuck/source/distributed_source.hpp"

namespace pintuck::detail {

SeriesState::SeriesState(const std::string& path, Target target, Options options,
                         std::shared_ptr<Peers> peers)
    : path_(path),
      target_(std::move(target)),
      options_(std::move(options)),
      peers_(peers ? std::move(peers) : std::make_shared<Peers>()) {
  const DefaultFloatEnvironment environment;
  peers_->together([&] {
    if (!target_.bounds_the_error()) reject("a series needs an error as its target, not ranks");
    codec::check_coded_request({1}, target_, options_);
    peers_->require_same(describe(target_, options_));
    if (peers_->rank() == 0) {
      series_ = std::make_unique<codec::SeriesFile>(path, File::updating);
      if (const auto first = series_->first())
        series_->check_step(first->first.shape, first->second.float32, target_);
      steps_ = series_->steps();
      end_ = series_->bytes();
    }
    peers_->broadcast(steps_);
    peers_->broadcast(end_);
    if (!series_) file_.emplace(path, File::sharing);
  });
}

SeriesState::~SeriesState() {
  try {
    if (series_) series_->flush();
  } catch (const Error&) {
    // The steps since the last flush are lost, as after a kill.
  }
}

File& SeriesState::file() { return series_ ? series_->file() : file_.value(); }

void SeriesState::flush() {
  peers_->together([&] {
    if (series_) series_->flush();
  });
}

void SeriesState::cut_back(Index steps) {
  peers_->together([&] {
    if (series_) {
      series_->cut_back(steps);
      end_ = series_->bytes();
    }
    peers_->broadcast(end_);
  });
  steps_ = steps;
}

template <class T>
void SeriesState::append(const Devices& devices, Source<T>& block, Extents shape, Extents offsets,
                         std::optional<double> time) {
  const DefaultFloatEnvironment environment;
  if (shape.empty()) {
    shape = block.shape();
    offsets.assign(shape.size(), 0);
  }
  Index end = end_;
  peers_->together([&] {
    if (!std::isfinite(time.value_or(0)))
      reject("the time of a step must be finite, got ", time.value_or(0));
    peers_->require_same(text(sizeof(T), "-byte scalars, shape ", shape_text(shape)));
    const DistributedSource<T> tiling(*peers_, block, shape, offsets);
    if (series_) series_->check_step(shape, std::is_same_v<T, float>, target_);
    // A plan of its own, since a series may outlive Kokkos, and be called on any instance.
    const codec::Bytes stream =
        block.size() > 0 ? CodingPlan(devices).encode(block, target_, options_, {{}, time})
                         : codec::Bytes();
    const Index head = codec::head_size(count(shape));
    const auto size = static_cast<Index>(stream.size());
    const Extents sizes = peers_->from_all(size > 0 ? head + size : 0);
    const Index start = std::accumulate(sizes.begin(), sizes.begin() + peers_->rank(), end_);
    end = std::accumulate(sizes.begin(), sizes.end(), end_);
    if (size == 0) return;
    file().write(start, codec::head_of({steps_, shape, offsets, size}).data(), head);
    file().write(start + head, stream.data(), size);
    // The first rank may flush without the others, as it does when it is destroyed.
    if (!series_) file().sync();
  });
  if (series_) series_->add_step(end);
  end_ = end;
  ++steps_;
}

std::vector<codec::Part> SeriesState::parts_of(Index step) {
  if (step < 0 || step >= steps_) reject("a series of ", steps_, " steps has no step ", step);
  Extents numbers;
  if (series_) {
    series_->for_each_part(
        [&](const codec::Part& part) {
          if (part.step != step) return false;
          numbers.insert(numbers.end(), {count(part.shape), part.size, part.position});
          for (const Extents* values : {&part.shape, &part.offsets})
            numbers.insert(numbers.end(), values->begin(), values->end());
          return true;
        },
        step);
  }
  peers_->broadcast(numbers);
  std::vector<codec::Part> parts;
  for (auto at = numbers.begin(); at != numbers.end(); at += 3 + 2 * *at)
    parts.push_back({step, {at + 3, at + 3 + *at}, {at + 3 + *at, at + 3 + 2 * *at}, at[1], at[2]});
  return parts;
}

std::optional<double> SeriesState::time(Index step) {
  std::optional<double> found;
  peers_->together([&] {
    const codec::Part part = parts_of(step).at(0);
    found = codec::read_directory(codec::fetch_from(file(), part.position), part.size).time;
  });
  return found;
}

template <class T>
void SeriesState::read(const Devices& devices, Index step, const Tensor<T>& out,
                       const Extents& offsets) {
  if (peers_->size() > 1) flush();
  peers_->together([&] {
    const std::vector<codec::Part> parts = parts_of(step);
    const Extents& shape = parts.at(0).shape;
    if (offsets.empty()) check_same_shape(shape, out.extents);
    const Box wanted = offsets.empty() ? Box::whole(shape) : Box{offsets, out.extents};
    check_inside(wanted, shape);
    codec::Schedule schedule(devices);
    for (const codec::Part& part : parts) {
      // A part that starts beyond the block needs no look at its directory.
      if (intersect(wanted, {part.offsets, shape}).size() == 0 && &part != parts.data()) continue;
      const codec::Fetch fetch = codec::fetch_from(file(), part.position);
      const codec::Directory directory = codec::read_directory(fetch, part.size);
      codec::check_output_type<T>(directory.float32, "series");
      check_inside({part.offsets, directory.blocking.shape}, shape);
      const Box common = intersect(wanted, {part.offsets, directory.blocking.shape});
      codec::StreamDecoder(schedule, directory, fetch)
          .read(
              {common.relative_to(part.offsets).offsets, Extents(shape.size(), 1), common.extents},
              out.block(common.relative_to(wanted.offsets)));
    }
    schedule.outer_device().fence();
  });
}

#define PINTUCK_INSTANTIATE(T)                                                    \
  template void SeriesState::append(const Devices&, Source<T>&, Extents, Extents, \
                                    std::optional<double>);                       \
  template void SeriesState::read(const Devices&, Index, const Tensor<T>&, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
