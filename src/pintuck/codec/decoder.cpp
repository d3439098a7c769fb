#include "pintuck/codec/decoder.hpp"

#include "pintuck/codec/block.hpp"

namespace pintuck::detail::codec {

void for_each_block(const Blocking& blocking, const Picks& picks,
                    const std::function<void(Index, const Box&)>& visit) {
  if (product(picks.lengths) == 0) return;
  const Extents places = dense_strides(blocking.grid(), blocking.layout);
  Box part = Box::whole(picks.lengths);
  for (bool more = true; more;) {
    Index block = 0;
    for (const int k : blocking.layout) {
      const Index step = picks.steps[k];
      const Index index = picks.starts[k] + part.offsets[k] * step;
      const Index inside = index % blocking.tile[k];
      const Index room = step > 0 ? blocking.tile[k] - 1 - inside : inside;
      part.extents[k] = std::min(picks.lengths[k] - part.offsets[k], room / std::abs(step) + 1);
      block += index / blocking.tile[k] * places[k];
    }
    visit(block, part);
    more = false;
    for (const int k : blocking.layout) {
      part.offsets[k] += part.extents[k];
      more = part.offsets[k] < picks.lengths[k];
      if (more) break;
      part.offsets[k] = 0;
    }
  }
}

void Decoder::unscale(const Box& box, const Tensor<double>& values) {
  Workspace<double>& work = spaces_.of<double>();
  directory_.scaling->undo(work.device(), box, values);
  const ValidRange range = directory_.range.within(directory_.float32);
  work.run(coding::FinishValid{
      values_of(values), values.size(), {range.low, range.high, directory_.float32}});
}

template <class V>
Tensor<V> Decoder::decoded(Index block) {
  auto& kept = std::get<Tensor<V>>(kept_);
  if (block == kept_block_) return kept;
  const Blocking& blocking = directory_.blocking;
  const Box box = blocking.box(block);
  kept_block_ = -1;
  kept = {};
  kept = spaces_.of<V>().take(select(box.extents, blocking.coded_modes(box)));
  decode_block(spaces_, read_block(fetch_, directory_, block), kept);
  kept = kept.reshaped(box.extents, blocking.layout);
  if constexpr (std::is_same_v<V, double>) {
    if (directory_.scaling) unscale(box, kept);
  }
  kept_block_ = block;
  return kept;
}

template <class V, class T>
void Decoder::read_as(const Picks& picks, const Tensor<T>& out) {
  const Blocking& blocking = directory_.blocking;
  for_each_block(blocking, picks, [&](Index block, const Box& part) {
    const Box box = blocking.box(block);
    const Tensor<T> to = out.block(part);
    if constexpr (std::is_same_v<V, T>) {
      const bool forward = *std::min_element(picks.steps.begin(), picks.steps.end()) > 0;
      if (forward && part.extents == box.extents && to.dense(blocking.layout) &&
          !directory_.scaling)
        return decode_block(spaces_, read_block(fetch_, directory_, block),
                            to.reshaped(select(box.extents, blocking.coded_modes(box))));
    }
    Tensor<V> from = decoded<V>(block);
    for (int k = 0; k < from.order(); ++k) {
      from = from.slice(k, picks.starts[k] + part.offsets[k] * picks.steps[k] - box.offsets[k],
                        part.extents[k]);
      if (part.extents[k] > 1) from.strides[k] *= picks.steps[k];
    }
    const Modes layout = to.layout();
    if constexpr (!std::is_same_v<V, T>) {
      if (to.dense(layout))
        return spaces_.convert(spaces_.of<V>().dense(from.permuted(layout)), to);
    }
    spaces_.of<T>().device().copy(spaces_.as<T>(from.permuted(layout)), to.permuted(layout));
  });
}

template <class T>
void Decoder::read(const Picks& picks, const Tensor<T>& out) {
  const Region<T> region(spaces_.of<T>().device(), "pintuck::decode");
  directory_.blocks_hold_floats() ? read_as<float>(picks, out) : read_as<double>(picks, out);
}

template void Decoder::read(const Picks&, const Tensor<float>&);
template void Decoder::read(const Picks&, const Tensor<double>&);

}  // namespace pintuck::detail::codec
