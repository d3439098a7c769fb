#include "pintuck/api/series_state.hpp"

#include "pintuck/codec/codec.hpp"
#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/codec/series_file.hpp"
#include "pintuck/source/distributed_source.hpp"

namespace pintuck::detail {

SeriesState::SeriesState(const std::string& path, Target target, std::shared_ptr<Peers> peers)
    : path_(path),
      target_(std::move(target)),
      peers_(peers ? std::move(peers) : std::make_shared<Peers>()) {
  peers_->together([&] {
    if (!target_.bounds_the_error()) reject("a series needs an error as its target, not ranks");
    codec::check_coded_request({1}, target_, {});
    peers_->require_same(describe(target_, {}));
    if (peers_->rank() == 0) {
      file_ = std::make_unique<codec::SeriesFile>(path, File::updating);
      if (const auto first = file_->first())
        file_->check_step(first->first.shape, first->second.float32, target_);
      steps_ = file_->steps();
    }
    peers_->broadcast(steps_);
  });
}

SeriesState::~SeriesState() {
  try {
    if (file_) file_->flush();
  } catch (const Error&) {
    // The steps since the last flush are lost, as after a kill.
  }
}

void SeriesState::flush() {
  peers_->together([&] {
    if (file_) file_->flush();
  });
}

template <class T>
std::vector<std::byte> SeriesState::encode_step(const Devices& devices, Source<T>& block) {
  // Steps are much alike, so the start that wins serves the next ones too.
  constexpr Index steps_between_trials = 16;
  if (from_wavelets_ && steps_ % steps_between_trials != 0)
    return encode_source(devices, block, target_, {}, *from_wavelets_);
  codec::Bytes usual = encode_source(devices, block, target_, {}, false);
  codec::Bytes other = encode_source(devices, block, target_, {}, true);
  from_wavelets_ = other.size() < usual.size();
  return *from_wavelets_ ? other : usual;
}

template <class T>
void SeriesState::append(const Devices& devices, Source<T>& block, Extents shape, Extents offsets) {
  if (shape.empty()) {
    shape = block.shape();
    offsets.assign(shape.size(), 0);
  }
  peers_->together([&] {
    peers_->require_same(text(sizeof(T), "-byte scalars, shape ", shape_text(shape)));
    const DistributedSource<T> tiling(*peers_, block, shape, offsets);
    if (file_) {
      file_->check_step(shape, std::is_same_v<T, float>, target_);
      file_->begin_step();
    }
    codec::Bytes stream = block.size() > 0 ? encode_step(devices, block) : codec::Bytes();
    const Extents sizes = peers_->from_all(static_cast<Index>(stream.size()));
    for (int from = 0; from < peers_->size(); ++from) {
      if (from > 0) {
        if (file_) stream.resize(sizes[from]);
        const int other = file_ ? from : 0;
        const std::vector<Peers::Message> messages{
            {other, offsets.data(), count(offsets) * Index{sizeof(Index)}},
            {other, stream.data(), sizes[from]}};
        const std::vector<Peers::Message> none;
        peers_->exchange(peers_->rank() == from ? messages : none, file_ ? messages : none);
      }
      if (file_ && sizes[from] > 0)
        file_->add_part(shape, offsets, [&](const auto& write) { write(stream); });
    }
  });
  if (file_) file_->end_step();
  ++steps_;
}

template <class T>
void SeriesState::read(const Devices& devices, Index step, const Tensor<T>& out,
                       const Extents& offsets) {
  if (peers_->size() > 1) flush();
  peers_->together([&] {
    if (step < 0 || step >= steps_) reject("a series of ", steps_, " steps has no step ", step);
    std::optional<codec::SeriesFile> own;
    const codec::SeriesFile& file = file_ ? *file_ : own.emplace(path_, File::reading);
    const DeviceHandle<float> for_float = devices.for_float({});
    const DeviceHandle<double> for_double = devices.for_double({});
    file.for_each_part([&](const codec::Part& part) {
      if (part.step != step) return part.step < step;
      if (offsets.empty()) check_same_shape(part.shape, out.extents);
      const Box wanted = offsets.empty() ? Box::whole(part.shape) : Box{offsets, out.extents};
      check_inside(wanted, part.shape);
      const codec::Directory directory = file.directory(part);
      if (std::is_same_v<T, float> && !directory.float32)
        reject("the series holds doubles, and floats could not keep its error; read into doubles");
      check_inside({part.offsets, directory.blocking.shape}, part.shape);
      const Box common = intersect(wanted, {part.offsets, directory.blocking.shape});
      codec::Decoder(*for_float, *for_double, directory, file.fetch(part))
          .read({common.relative_to(part.offsets).offsets, Extents(part.shape.size(), 1),
                 common.extents},
                out.block(common.relative_to(wanted.offsets)));
      for_double->fence();
      return true;
    });
  });
}

#define PINTUCK_INSTANTIATE(T)                                                     \
  template void SeriesState::append(const Devices&, Source<T>&, Extents, Extents); \
  template void SeriesState::read(const Devices&, Index, const Tensor<T>&, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
