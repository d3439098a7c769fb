#include "pintuck/codec/decoder.hpp"

#include "pintuck/codec/block/block.hpp"

namespace pintuck::detail::codec {

/// What decoding it may hold at once.
constexpr Index arrays_of_a_block = 12;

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

BlockCache BlockCache::for_one_pass(const Schedule& schedule, const Directory& directory) {
  const Index bytes = product(directory.blocking.tile) * (directory.blocks_hold_floats() ? 4 : 8);
  return BlockCache(bytes *
                    schedule.at_once(directory.blocking.blocks(), arrays_of_a_block * bytes));
}

BlockCache::Values BlockCache::find(Key key) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return {};
  by_age_.erase(found->second.last_use);
  by_age_[found->second.last_use = ++uses_] = key;
  return found->second.values;
}

void BlockCache::drop_the_oldest() {
  held_ -= entries_.extract(by_age_.begin()->second).mapped().bytes;
  by_age_.erase(by_age_.begin());
}

void BlockCache::make_room(Index bytes) {
  while (!by_age_.empty() && held_ + bytes > capacity_) drop_the_oldest();
}

template <class V>
Tensor<V> BlockCache::allocate(Device<V>& device, Index entries) {
  constexpr const char* label = "pintuck::decoded";
  constexpr Index most_full_slabs = 32;
  constexpr Index fewest_in_a_slab = 8;
  const Index room = capacity_ / Index{sizeof(V)};
  const Index least = fewest_in_a_slab * Arena<V>::padded(entries);
  if (least > room / most_full_slabs) return device.allocate(label, {entries});
  Arena<V>& slabs = std::get<Arena<V>>(slabs_);
  for (;;) {
    if (Tensor<V> piece = slabs.take(entries); !piece.absent()) return piece;
    const Index slab = std::clamp(slabs.capacity(), least, room / most_full_slabs);
    if (slabs.capacity() + slab <= room || by_age_.empty()) {
      slabs.add(device.allocate(label, {slab}));
    } else {
      drop_the_oldest();
    }
  }
}

void BlockCache::insert(Key key, Values values, Index bytes) {
  entries_[key] = {std::move(values), bytes, ++uses_};
  by_age_[uses_] = key;
  held_ += bytes;
}

namespace {

template <class V, class T>
void copy_picks(Workspaces& spaces, Tensor<V> from, const Box& box, const Picks& picks,
                const Box& part, const Tensor<T>& to) {
  for (int k = 0; k < from.order(); ++k) {
    from = from.slice(k, picks.starts[k] + part.offsets[k] * picks.steps[k] - box.offsets[k],
                      part.extents[k]);
    if (part.extents[k] > 1) from.strides[k] *= picks.steps[k];
  }
  const Modes layout = to.layout();
  if constexpr (!std::is_same_v<V, T>) {
    if (to.dense(layout)) return spaces.convert(spaces.of<V>().dense(from.permuted(layout)), to);
  }
  spaces.of<T>().device().copy(spaces.as<T>(from.permuted(layout)), to.permuted(layout));
}

}  // namespace

template <class V>
void StreamDecoder::decode(Workspaces& spaces, Index block, const Tensor<V>& values) const {
  const Blocking& blocking = directory_.blocking;
  const Box box = blocking.box(block);
  decode_block(spaces, read_block(fetch_, directory_, block),
               values.reshaped(select(box.extents, blocking.coded_modes(box))));
  if constexpr (std::is_same_v<V, double>) {
    if (!directory_.scaling) return;
    Workspace<double>& work = spaces.of<double>();
    directory_.scaling->undo(work.device(), box, values);
    const ValidRange range = directory_.type.range.within(directory_.type.in_floats);
    work.run(coding::FinishValid{
        values_of(values), values.size(), {range.low, range.high, directory_.type.in_floats}});
  }
}

void StreamDecoder::expect(const Picks& picks) {
  for_each_block(directory_.blocking, picks,
                 [&](Index block, const Box& /*part*/) { expected_.push_back(block); });
}

template <class V, class T>
void StreamDecoder::read_as(const Picks& picks, const Tensor<T>& out) {
  struct Task {
    Index block;
    Box part;  ///< with no modes, if the block is only expected
    Tensor<V> kept = {};
    bool is_decoded = false;
    Tensor<V> on_the_host = {};
  };
  const Blocking& blocking = directory_.blocking;
  const Index block_bytes = product(blocking.tile) * Index{sizeof(V)};
  const int threads = schedule_.at_once(blocking.blocks(), arrays_of_a_block * block_bytes);
  Schedule& coder = schedule_.for_effort(directory_.options.effort);
  const bool through_the_host = &coder != &schedule_;
  const int host_threads = coder.at_once(blocking.blocks(), arrays_of_a_block * block_bytes);
  const int most_tasks = through_the_host ? 2 * host_threads : 1024;
  const Index may_keep =
      cache_ == nullptr ? 0 : std::max<Index>(1, cache_->capacity() / block_bytes);
  const bool forward = *std::min_element(picks.steps.begin(), picks.steps.end()) > 0;

  std::vector<Task> tasks;
  Index to_keep = 0;
  const auto keep = [&](Task& task) {
    cache_->make_room(++to_keep * block_bytes);
    const Box box = blocking.box(task.block);
    // As much as the cache counts for it, so that an edge's block leaves room for any other.
    task.kept = cache_->allocate(schedule_.shared().of<V>().device(), product(blocking.tile))
                    .slice(0, 0, box.size())
                    .reshaped(box.extents, blocking.layout);
  };
  const auto decode_on_the_host = [&] {
    for (Task& task : tasks) {
      if (!task.is_decoded)
        task.on_the_host = coder.shared()
                               .of<V>()
                               .take({blocking.box(task.block).size()})
                               .reshaped(blocking.box(task.block).extents, blocking.layout);
    }
    coder.run(count(tasks), host_threads, [&](Workspaces& spaces, Index i) {
      if (!tasks[i].is_decoded) decode(spaces, tasks[i].block, tasks[i].on_the_host);
    });
  };
  const auto values_into = [&](Workspaces& spaces, const Task& task, const Tensor<V>& values) {
    if (!through_the_host) return decode(spaces, task.block, values);
    spaces.of<V>().device().upload(values_of(task.on_the_host), values);
  };
  const auto finish_tasks = [&] {
    if (through_the_host) decode_on_the_host();
    const auto open =
        std::count_if(tasks.begin(), tasks.end(), [](const Task& t) { return !t.is_decoded; });
    schedule_.run(count(tasks), open > 1 ? threads : 1, [&](Workspaces& spaces, Index i) {
      const Task& task = tasks[i];
      const Box box = blocking.box(task.block);
      if (task.part.extents.empty()) return values_into(spaces, task, task.kept);
      const Tensor<T> to = out.block(task.part);
      if constexpr (std::is_same_v<V, T>) {
        if (task.kept.absent() && forward && task.part.extents == box.extents &&
            to.dense(blocking.layout))
          return values_into(spaces, task, to);
      }
      const Tensor<V> values =
          task.kept.absent()
              ? spaces.of<V>().device().allocate("pintuck::decoded", box.extents, blocking.layout)
              : task.kept;
      if (!task.is_decoded) values_into(spaces, task, values);
      copy_picks(spaces, values, box, picks, task.part, to);
    });
    for (const Task& task : std::exchange(tasks, {})) {
      if (task.kept.absent() || task.is_decoded) continue;
      BlockCache::Values values;
      std::get<Tensor<V>>(values) = task.kept;
      cache_->insert({place_, task.block}, values, block_bytes);
    }
    to_keep = 0;
  };

  for_each_block(blocking, picks, [&](Index block, const Box& part) {
    if ((to_keep > 0 && to_keep == may_keep) || count(tasks) == most_tasks) finish_tasks();
    Task& task = tasks.emplace_back(Task{block, part});
    if (cache_ == nullptr) return;
    task.kept = std::get<Tensor<V>>(cache_->find({place_, block}));
    task.is_decoded = !task.kept.absent();
    if (!task.is_decoded && part.extents != blocking.box(block).extents) keep(task);
  });
  if (count(tasks) == 1 && !tasks[0].is_decoded && cache_ != nullptr) {
    while (next_expected_ < expected_.size() && expected_[next_expected_++] != tasks[0].block) {
    }
    for (; next_expected_ < expected_.size() && count(tasks) < std::min<Index>(threads, may_keep);
         ++next_expected_) {
      if (!cache_->holds({place_, expected_[next_expected_]}))
        keep(tasks.emplace_back(Task{expected_[next_expected_], {}}));
    }
  }
  finish_tasks();
}

template <class T>
void StreamDecoder::read(const Picks& picks, const Tensor<T>& out) {
  Device<double>& outer = schedule_.outer_device();
  const Region<double> region(outer, "pintuck::decode");
  if (outer.traits().host_memory) outer.fence();
  directory_.blocks_hold_floats() ? read_as<float>(picks, out) : read_as<double>(picks, out);
}

template void StreamDecoder::read(const Picks&, const Tensor<float>&);
template void StreamDecoder::read(const Picks&, const Tensor<double>&);

}  // namespace pintuck::detail::codec
