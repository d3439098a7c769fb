#include "pintuck/codec/entropy/lane_coder.hpp"

#include <numeric>

#include "pintuck/codec/block/choose.hpp"
#include "pintuck/codec/entropy/lane_tables.hpp"
#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::lane_modes;
using coding::LanePass;
constexpr Index table_entries = Index{coding::lane_contexts} * coding::lane_symbols;
/// A vector of words may be read behind a segment, and written before it.
constexpr Index spare_words = 32;

/// With one box so far.
std::optional<coding::LaneGrid> in_four_modes(const Extents& extents, const Extents& strides) {
  coding::LaneGrid grid{{1, 1, 1, 1}, {}, {1, 1, 1, 1}, 0, 0};
  int used = 0;
  for (int k = 0; k < count(extents); ++k) {
    if (extents[k] == 1) continue;
    if (used < lane_modes) grid.strides[used++] = static_cast<std::int32_t>(strides[k]);
    std::int32_t& extent = grid.extents[used - 1];
    if (strides[k] != Index{grid.strides[used - 1]} * extent) return std::nullopt;
    extent *= static_cast<std::int32_t>(extents[k]);
  }
  std::copy_n(grid.extents, lane_modes, grid.box);
  return grid;
}

Index boxes_in(const coding::LaneGrid& grid) {
  Index boxes = 1;
  for (int k = 0; k < lane_modes; ++k) boxes *= ceil_div(grid.extents[k], grid.box[k]);
  return boxes;
}

/// The buffers that both directions need, and the way between them and the array.
template <class T>
class Lanes {
 public:
  Lanes(Workspace<T>& work, const coding::LaneGrid& grid, const Predictor* predictor,
        bool has_holes)
      : work_(work),
        on_gpu_(!work.device().traits().host_memory),
        pass{LanePass::model,
             grid,
             predictor != nullptr,
             has_holes,
             predictor != nullptr ? predictor->origin : 0,
             on_gpu_ ? coding::most_lanes : 1} {
    const Predictor none{};
    const auto stencils = (predictor != nullptr ? predictor : &none)->stencils(grid);
    pass.stencils = uploaded(stencils);
    pass.ring = 1;
    for (const coding::Stencil& stencil : stencils) {
      for (const std::int32_t distance : stencil.size_distances) {
        while (pass.ring <= distance) pass.ring *= 2;
      }
    }
    pass.values = take<std::int32_t>(entries());
    pass.sizes = take<std::int32_t>(Index{pass.ring} * grid.lanes * grid.segments);
  }

  Index entries() const { return pass.grid.places() * pass.grid.lanes * pass.grid.segments; }

  template <class Value>
  Value* take(Index n) {
    return address_as<Value>(held_.emplace_back(work_.take_bytes(n * Index{sizeof(Value)})));
  }
  template <class Value>
  Value* uploaded(const std::vector<Value>& values) {
    return address_as<Value>(held_.emplace_back(
        work_.upload(values.data(), static_cast<Index>(values.size() * sizeof(Value)))));
  }
  /// What `take` or `uploaded` gave last.
  const Tensor<T>& last() const { return held_.back(); }

  void move(const Tensor<T>& integers, const Tensor<T>& holes, bool to_lanes) {
    // A host's item stays in the first-level cache.
    constexpr std::int32_t entries_in_an_item = 6144;
    const coding::LaneGrid& grid = pass.grid;
    work_.run(coding::MoveLanes<coding::Integer<T>>{
        integers_of(integers), integers_of(holes), pass.values, grid, on_gpu_ ? 1 : grid.lanes,
        on_gpu_ ? 1 : std::max(1, entries_in_an_item / grid.lanes / grid.box[0]), to_lanes});
  }
  void run(LanePass::Task task) {
    pass.task = task;
    work_.run(pass);
  }

 private:
  Workspace<T>& work_;
  bool on_gpu_;
  std::vector<Tensor<T>> held_;

 public:
  LanePass pass;
};

}  // namespace

std::optional<coding::LaneGrid> lane_grid(const Extents& extents, const Extents& strides,
                                          Effort effort) {
  const std::optional<coding::LaneGrid> grid = in_four_modes(extents, strides);
  return grid ? cut_into_boxes(*grid, boxes_for(product(extents), effort)) : grid;
}

coding::LaneGrid cut_into_boxes(coding::LaneGrid grid, Index boxes) {
  std::copy_n(grid.extents, lane_modes, grid.box);
  // Halving the longest side adds the fewest entries that lack a neighbour.
  Extents cuts(lane_modes, 1);
  while (2 * product(cuts) <= boxes) {
    const auto longest = std::max_element(std::make_reverse_iterator(grid.box + lane_modes),
                                          std::make_reverse_iterator(grid.box + 0));
    const auto k = &*longest - grid.box;
    *longest = static_cast<std::int32_t>(ceil_div(grid.extents[k], cuts[k] *= 2));
  }
  grid.lanes = 8;
  while (grid.lanes < std::min<Index>(boxes_in(grid), coding::most_lanes)) grid.lanes *= 2;
  grid.segments = static_cast<std::int32_t>(ceil_div(boxes_in(grid), grid.lanes));
  return grid;
}

bool fills_a_gpu(const coding::LaneGrid& grid) {
  return boxes_in(grid) >= tuning::fewest_boxes_for_a_gpu;
}

template <class T>
void write_lanes(Workspace<T>& work, const Tensor<T>& integers, const Tensor<T>& holes,
                 const coding::LaneGrid& grid, const Predictor* predictor, Writer& out,
                 const Tensor<T>& spare, Place place) {
  if (place == Place::fastest && work.host() != nullptr && !fills_a_gpu(grid))
    return write_lanes(*work.host(), work.on_the_host(integers), work.on_the_host(holes), grid,
                       predictor, out);
  const Phase phase(work, "pintuck::write_lanes");
  for (const std::int32_t extent : grid.box) out.number(extent);
  out.number(grid.lanes);
  if (predictor != nullptr) predictor->write(out);
  Lanes<T> lanes(work, grid, predictor, !holes.absent());
  LanePass& pass = lanes.pass;
  lanes.move(integers, holes, true);
  const bool has_room = !spare.absent() && spare.size() * Index{sizeof(T)} / 4 >= lanes.entries();
  pass.events = has_room ? address_as<std::int32_t>(spare)
                         : lanes.template take<std::int32_t>(lanes.entries());
  std::vector<std::uint32_t> counts(table_entries);
  pass.counts = lanes.uploaded(counts);
  lanes.run(LanePass::model);
  work.download(lanes.last(), table_entries * Index{sizeof counts[0]}, counts.data());
  pass.table = lanes.uploaded(write_tables(counts, out));

  // A symbol and its plain bits take less than two words, and an escape three.
  Index escapes = 0;
  for (Index i = coding::escape_symbol; i < table_entries; i += coding::lane_symbols)
    escapes += counts[i];
  const Index in_a_segment = lanes.entries() / grid.segments;
  pass.room =
      2 * in_a_segment + std::min(escapes, in_a_segment) + Index{3} * grid.lanes + spare_words;
  pass.words = lanes.template take<std::uint16_t>(pass.room * grid.segments);
  pass.starts = lanes.template take<Index>(grid.segments);
  lanes.run(LanePass::encode);
  Extents starts(grid.segments + 1, 0);
  work.download(lanes.last(), grid.segments * Index{sizeof(Index)}, &starts[1]);
  for (int segment = 1; segment <= grid.segments; ++segment) out.number(starts[segment]);
  std::partial_sum(starts.begin(), starts.end(), starts.begin());

  const Index* const on_device = lanes.uploaded(starts);
  work.run(coding::JoinWords{pass.words, lanes.template take<std::uint16_t>(starts.back()),
                             on_device, pass.room, grid.segments, pass.threads});
  const Index start = out.size();
  out.bytes.resize(start + 2 * starts.back());
  work.download(lanes.last(), 2 * starts.back(), out.bytes.data() + start);
}

template <class T>
void read_lanes(Workspace<T>& work, const Tensor<T>& holes, bool predicted, Reader& in,
                const Tensor<T>& integers, Place place) {
  const Reader start = in;
  coding::LaneGrid grid = in_four_modes(integers.extents, dense_strides(integers.extents)).value();
  for (int k = 0; k < lane_modes; ++k)
    grid.box[k] = static_cast<std::int32_t>(in.number(1, grid.extents[k], "an extent of a box"));
  grid.lanes = static_cast<std::int32_t>(in.number(8, coding::most_lanes, "the number of lanes"));
  grid.segments = static_cast<std::int32_t>(ceil_div(boxes_in(grid), grid.lanes));
  constexpr Index most_padded_entries = Index{1} << 27;
  if (grid.lanes % 8 != 0 || grid.lanes == 24 ||
      grid.places() * grid.lanes * grid.segments > most_padded_entries)
    damaged(grid.lanes, " lanes do not fit an array");
  if (place == Place::fastest && work.host() != nullptr && !fills_a_gpu(grid)) {
    const Tensor<T> decoded = work.host()->take(integers.extents);
    read_lanes(*work.host(), work.on_the_host(holes), predicted, in = start, decoded);
    return work.device().upload(values_of(decoded), integers);
  }
  const Phase phase(work, "pintuck::read_lanes");
  Predictor predictor{};
  if (predicted) predictor = Predictor::read(grid, in);
  const std::vector<std::uint32_t> tables = read_tables(in);
  Extents starts{0};
  for (int segment = 0; segment < grid.segments; ++segment)
    starts.push_back(starts.back() +
                     in.number(Index{2} * grid.lanes, in.left(), "the size of a segment"));
  const Tensor<T> words =
      work.upload(in.take(2 * starts.back()), 2 * starts.back(), 2 * spare_words);

  Lanes<T> lanes(work, grid, predicted ? &predictor : nullptr, !holes.absent());
  LanePass& pass = lanes.pass;
  pass.words = address_as<std::uint16_t>(words);
  pass.starts = lanes.uploaded(starts);
  pass.table = lanes.uploaded(tables);
  auto* const symbol_at = lanes.template take<std::uint8_t>(
      (Index{coding::lane_contexts} << coding::probability_bits) + Index{sizeof(std::int32_t)});
  work.run(coding::FindSymbols{pass.table, symbol_at});
  pass.symbol_at = symbol_at;
  if (!holes.absent()) lanes.move({}, holes, true);
  lanes.run(LanePass::decode);
  lanes.move(integers, {}, false);
}

#define PINTUCK_INSTANTIATE(T)                                                                    \
  template void write_lanes(Workspace<T>&, const Tensor<T>&, const Tensor<T>&,                    \
                            const coding::LaneGrid&, const Predictor*, Writer&, const Tensor<T>&, \
                            Place);                                                               \
  template void read_lanes(Workspace<T>&, const Tensor<T>&, bool, Reader&, const Tensor<T>&, Place);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
