#include "pintuck/repack/variable_coder.hpp"

#include <numeric>

#include "pintuck/archive/prepared.hpp"
#include "pintuck/codec/chunk/chunk_values.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

/// Clients read row by row, so a chunk takes whole rows and fits their usual cache.
constexpr Index chunk_bytes = Index{8} << 20;
constexpr Index working_bytes_for_an_entry = 192;

}  // namespace

VariableCoder::VariableCoder(const Resources& resources, const StoredFile& file,
                             const StoredVariable& variable, const Coding& coding)
    : resources_(resources),
      file_(file),
      v_(variable),
      packed_(file, variable),
      layout_(last_fastest(count(v_.shape))),
      slices_(v_.shape) {
  for (const std::string& note : packed_.notes) resources.warn(note);
  ChunkFormat& format = packed_.format;
  format.options = coding.options;
  format.options.block.clear();
  for (double& value : format.options.keep) {
    value = (value - packed_.offset) / (packed_.scale != 0 ? packed_.scale : 1);
    if (format.integer_bytes > 0) value = std::rint(value);
    if (format.float32 && std::abs(value) <= std::numeric_limits<float>::max())
      value = static_cast<float>(value);
  }
  format.shape =
      tile_extents(v_.shape, layout_,
                   std::min(chunk_bytes / std::max<Index>(v_.width, 4),
                            resources.schedule().given_memory() / working_bytes_for_an_entry));
  for (int k = 0; k < count(v_.shape); ++k)
    format.shape[k] = ceil_div(v_.shape[k], ceil_div(v_.shape[k], format.shape[k]));
  format.value_type().in_floats ? survey<float>(coding.target) : survey<double>(coding.target);
  choose_chunks(coding.options.block);
}

ChunkFormat VariableCoder::stored_format() const {
  ChunkFormat format = packed_.format;
  format.loses_nothing = !format.is_stable();
  return format;
}

StoredVariable::Read VariableCoder::opened() const {
  StoredVariable::Read reader;
  on_variable("read", file_, v_, [&] { reader = v_.open(resources_.settings().memory / 4); });
  return reader;
}

std::vector<std::byte> VariableCoder::read(const StoredVariable::Read& reader,
                                           const Box& box) const {
  std::vector<std::byte> values(box.size() * v_.width);
  on_variable("read", file_, v_, [&] { reader(box, values.data()); });
  return values;
}

template <class T>
void VariableCoder::survey(const Target& target) {
  ChunkFormat& format = packed_.format;
  const ValueType type = format.value_type();
  const StoredVariable::Read reader = opened();
  const auto read_block = [&](codec::Workspace<T>& work, const Box& box) {
    Tensor<T> block = work.device().allocate("pintuck::block", box.extents, layout_);
    Staged<T> staged(work.device(), block, Staged<T>::overwritten);
    codec::load_values(type.stored, read(reader, box).data(), box.size(), staged.data());
    std::replace_if(
        staged.data(), staged.data() + box.size(), [&](T x) { return type.is_special(x); }, NAN);
    slices_.add(box, layout_, staged.data());
    staged.write_back();
    resources_.progress(text("reading ", printable(v_.path)).c_str(), box.size(), v_.entries());
    return block;
  };
  // Fills are looked for under every kind of target.
  const codec::Survey found =
      codec::survey_blocks<T>(resources_.schedule(), {read_block, false}, resources_.peers(),
                              {{v_.shape, layout_, format.shape}, MaxError(0), format.options, {}});
  if (!found.fills.values.empty())
    resources_.warn(text("in '", v_.path, "', ", far_from_the_rest(found.fills, format.float32),
                         "; such entries stay exact"));
  format.fills.insert(format.fills.end(), found.fills.values.begin(), found.fills.values.end());
  const codec::BlockSurvey& all = found.all;
  for (const auto& [value, times] :
       {std::pair{all.low.value, all.low.times}, {-all.high.value, all.high.times}}) {
    std::vector<double>& kept = format.options.keep;
    if (codec::is_a_plateau(times, found.counted.valid) &&
        count(kept) < codec::most_values_to_keep && all.rest.low < all.rest.high)
      kept.push_back(value + 0.0);
  }

  warn_if_loose(resources_, target, packed_.unpacked(found.counted), "in '" + v_.path + "', ");
  format.target = packed_.in_stored_numbers(target, found.counted);
}

/// A chunk of one step lets a client read and append steps one by one.
void VariableCoder::choose_chunks(const Extents& given) {
  Extents& chunk = packed_.format.shape;
  if (!given.empty()) {
    // It is given once for variables of any order, and so counts from the last mode.
    for (int k = 1; k <= count(chunk); ++k) {
      const Index extent = k <= count(given) ? given.end()[-k] : count(given) == 1 ? given[0] : 1;
      chunk.end()[-k] = std::min(extent, v_.shape.end()[-k]);
    }
    return;
  }
  if (!v_.has_steps || chunk[0] == 1 || count(chunk) == 1 || packed_.format.target.ratio) return;
  constexpr double share_to_pay = 0.05;
  constexpr Index bytes_in_the_index = 40;
  constexpr Index most_steps_to_try = 16;
  const StoredVariable::Read reader = opened();
  const auto bytes_for_a_step = [&](Index first, Index steps) {
    Box box = Box::whole(chunk);
    box.offsets[0] = first;
    box.extents[0] = steps;
    return static_cast<double>(
               count(
                   code(resources_.devices(), box.extents, box.extents, read(reader, box)).bytes) +
               bytes_in_the_index) /
           static_cast<double>(steps);
  };
  const Index steps = std::min(chunk[0], most_steps_to_try);
  const double alone = (bytes_for_a_step(steps / 4, 1) + bytes_for_a_step(3 * steps / 4, 1)) / 2;
  if (alone <= (1 + share_to_pay) * bytes_for_a_step(0, steps)) chunk[0] = 1;
  resources_.peers().broadcast(chunk);
}

auto VariableCoder::code(const Devices& devices, const Extents& chunk, const Extents& extents,
                         const std::vector<std::byte>& values) const -> CodedChunk {
  ChunkFormat format = packed_.format;
  format.shape = chunk;
  if (format.target.ratio)
    *format.target.ratio *=
        static_cast<double>(product(chunk)) / static_cast<double>(product(extents));
  const Index width = v_.width;
  const auto for_each_row = [&](const auto& copy) {
    for_each_run(Box::whole(extents), chunk, layout_, [&](Index first, Index n, Index at) {
      copy(first * width, n * width, at * width);
    });
  };
  // What lies beyond the end shows once the file grows, so it must be the fill.
  std::vector<std::byte> padded(format.bytes());
  if (extents != chunk && v_.fill) {
    const double fill = *v_.fill < 0 && format.is_unsigned
                            ? *v_.fill + std::ldexp(1.0, 8 * format.width())
                            : *v_.fill;
    codec::store_values(format.value_type().stored, &fill, 1, padded.data());
    for (std::size_t i = width; i < padded.size(); ++i) padded[i] = padded[i - width];
  }
  for_each_row(
      [&](Index in_chunk, Index n, Index at) { std::copy_n(&values[at], n, &padded[in_chunk]); });
  CodedChunk coded{encode_chunk(devices, format, padded.data()), {}};
  decode_chunk(devices, format, coded.bytes.data(), coded.bytes.size(), padded.data());
  for_each_row(
      [&](Index in_chunk, Index n, Index at) { std::memmove(&padded[at], &padded[in_chunk], n); });
  coded.differences.add({format.target, format.options}, format.value_type(), values.data(),
                        padded.data(), product(extents));
  return coded;
}

codec::Differences VariableCoder::code_into(hid_t dataset) const {
  const ChunkFormat& format = packed_.format;
  Peers& peers = resources_.peers();
  codec::Schedule& schedule = resources_.schedule();
  const codec::Blocking chunks{v_.shape, layout_, format.shape};
  const Index ranks = peers.size();
  const Index at_once = schedule.at_once(ceil_div(chunks.blocks(), ranks),
                                         product(format.shape) * working_bytes_for_an_entry);
  Index each =
      at_once * std::clamp<Index>(chunk_bytes / 8 / static_cast<Index>(format.bytes()), 1, 64);
  peers.broadcast(each);
  const Devices devices = at_once > 1 ? devices_of(CallingThread()) : resources_.devices();
  const StoredVariable::Read reader = opened();
  codec::Differences all;
  // Each rank takes a run of the chunks in a round, and the root writes them.
  for (Index round = 0; round < chunks.blocks(); round += each * ranks) {
    const Index first = round + each * peers.rank();
    std::vector<std::vector<std::byte>> values;
    for (Index i = first; i < std::min(first + each, chunks.blocks()); ++i)
      values.push_back(read(reader, chunks.box(i)));
    std::vector<CodedChunk> coded(each * ranks);
    schedule.run(count(values), static_cast<int>(at_once),
                 [&](codec::Workspaces& /*spaces*/, Index i) {
                   coded[each * peers.rank() + i] =
                       code(devices, format.shape, chunks.box(first + i).extents, values[i]);
                 });
    struct Outcome {
      Index size;
      codec::Differences differences;
    };
    std::vector<Outcome> mine;
    std::vector<Outcome> outcomes(coded.size());
    for (Index i = each * peers.rank(); count(mine) < each; ++i)
      mine.push_back({count(coded[i].bytes), coded[i].differences});
    peers.all_gather(mine.data(), each * Index{sizeof(Outcome)}, outcomes.data());
    std::vector<Peers::Message> sends;
    std::vector<Peers::Message> receives;
    for (Index i = 0; i < count(coded); ++i) {
      all.merge(outcomes[i].differences);
      const auto owner = static_cast<int>(i / each);
      if (owner == 0 || outcomes[i].size == 0 || (!resources_.is_root() && owner != peers.rank()))
        continue;
      coded[i].bytes.resize(outcomes[i].size);
      (resources_.is_root() ? receives : sends)
          .push_back({resources_.is_root() ? owner : 0, coded[i].bytes.data(), outcomes[i].size});
    }
    peers.exchange(sends, receives);
    for (Index i = 0; resources_.is_root() && i < std::min(each * ranks, chunks.blocks() - round);
         ++i) {
      const Box box = chunks.box(round + i);
      hdf5::check(
          H5Dwrite_chunk(dataset, H5P_DEFAULT, 0,
                         std::vector<hsize_t>(box.offsets.begin(), box.offsets.end()).data(),
                         coded[i].bytes.size(), coded[i].bytes.data()));
      resources_.progress(text("coding ", printable(v_.path)).c_str(), box.size(), v_.entries());
    }
  }
  if (const std::string failure = all.broken_promise({format.target, format.options}, all.original);
      !failure.empty())
    throw ToleranceNotMet(text("'", v_.path, "' does not come back as it should: ", failure),
                          all.errors.rmse / all.original.rms());
  if (const std::string warning = slices_.warning(all.errors.rmse);
      !warning.empty() && !format.target.rel_error)
    resources_.warn(text("in '", v_.path, "', ", warning));
  return all;
}

}  // namespace pintuck::detail
