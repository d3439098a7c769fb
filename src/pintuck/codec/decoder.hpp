#pragma once

#include "pintuck/codec/schedule.hpp"
#include "pintuck/codec/stream/directory.hpp"

namespace pintuck::detail::codec {

/// The entries starts + i steps of an array, for every multi-index i below `lengths`.
struct Picks {
  Extents starts;
  Extents steps;
  Extents lengths;
};

/// Visits the blocks that hold any of the picks, with the part of the picks that each holds.
void for_each_block(const Blocking& blocking, const Picks& picks,
                    const std::function<void(Index block, const Box& part)>& visit);

/// Decoded blocks, of which those used last stay.
class BlockCache {
 public:
  /// A stream's place in its file, and the block.
  using Key = std::pair<Index, Index>;
  using Values = std::tuple<Tensor<float>, Tensor<double>>;

  explicit BlockCache(Index bytes) : capacity_(bytes) {}
  /// A block for each thread, or what an open archive may keep.
  static BlockCache for_one_pass(const Schedule& schedule, const Directory& directory);
  static BlockCache for_many_reads(const Schedule& schedule) {
    return BlockCache(schedule.memory() / 4);
  }
  Index capacity() const { return capacity_; }
  bool holds(Key key) const { return entries_.count(key) > 0; }
  /// Absent if it is not there.
  Values find(Key key);
  /// Drops old blocks until these bytes fit, or none is left.
  void make_room(Index bytes);
  /// Memory for a block that will be inserted. A device searches all its buffers for each new one,
  /// so small blocks share a few slabs.
  template <class V>
  Tensor<V> allocate(Device<V>& device, Index entries);
  void insert(Key key, Values values, Index bytes);

 private:
  struct Entry {
    Values values;
    Index bytes;
    Index last_use;
  };
  void drop_the_oldest();

  Index capacity_;
  Index held_ = 0;
  Index uses_ = 0;
  std::map<Key, Entry> entries_;
  std::map<Index, Key> by_age_;
  std::tuple<Arena<float>, Arena<double>> slabs_;
};

/// Reads values from a stream. Blocks are decoded side by side, and straight into the output where
/// they are wanted whole.
class StreamDecoder {
 public:
  /// The directory and the cache, if there is one, must outlive this object.
  StreamDecoder(Schedule& schedule, const Directory& directory, Fetch fetch,
                BlockCache* cache = nullptr, Index place = 0)
      : schedule_(schedule),
        directory_(directory),
        fetch_(std::move(fetch)),
        cache_(cache),
        place_(place) {}

  /// Later reads will go through these picks block by block, so that idle threads can work ahead.
  void expect(const Picks& picks);
  /// `out` has the picks' lengths, and any strides. It holds floats only if the stream gives those.
  template <class T>
  void read(const Picks& picks, const Tensor<T>& out);

 private:
  template <class V, class T>
  void read_as(const Picks& picks, const Tensor<T>& out);
  /// `values` is dense in the stream's layout.
  template <class V>
  void decode(Workspaces& spaces, Index block, const Tensor<V>& values) const;

  Schedule& schedule_;
  const Directory& directory_;
  Fetch fetch_;
  BlockCache* cache_;
  Index place_;
  Extents expected_;
  std::size_t next_expected_ = 0;
};

/// Throws unless values of this type can keep the stream's error.
template <class T>
void check_output_type(bool float32, const char* what) {
  if (std::is_same_v<T, float> && !float32)
    reject("the ", what, " holds doubles, and floats could not keep its error; read into doubles");
}

}  // namespace pintuck::detail::codec
