#pragma once

#include "pintuck/core/device.hpp"
#include "pintuck/core/points.hpp"
#include "pintuck/linalg/basis.hpp"
#include "pintuck/source/sharing.hpp"
#include "pintuck/source/tiling.hpp"

namespace pintuck::detail {

/// Columns of the unfolding along `modes`. Rows count through `modes` as listed and columns through
/// the other modes in rising order, both with the first fastest, whatever the layout in memory.
struct Fibers {
  Modes modes;
  Extents columns;
  int owner = 0;
};

/// Thrown on all ranks when the data's squares are not finite or not safely within range.
struct OutOfRange {};

/// All that an algorithm knows of its input: a tensor in memory, in a file, or spread over ranks.
template <class T>
class Source {
 public:
  using Visitor = std::function<void(const Box&, const Tensor<T>&)>;

  /// The same on all ranks.
  struct Traits {
    Extents shape;
    Modes layout;                  ///< fastest mode first
    Index panel_entries;           ///< a good size for a block that is made on the way
    Index spare_entries;           ///< the largest intermediate that each rank may hold whole
    bool gather_is_a_pass = true;  ///< whether fibers can only be had by reading everything
    bool in_panels = false;        ///< a sweep comes in parts all the same
    SharedTiling tiling = {};      ///< if a sweep with no whole modes keeps each rank to one box
  };

  Source(Device<T>& device, Traits traits, Peers* peers = nullptr)
      : device_(device),
        traits_(std::move(traits)),
        peers_(peers != nullptr ? *peers : Peers::alone()) {}
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  Device<T>& device() const { return device_; }
  Peers& peers() const { return peers_; }
  const Traits& traits() const { return traits_; }
  const Extents& shape() const { return traits_.shape; }
  const Modes& layout() const { return traits_.layout; }
  int order() const { return count(shape()); }
  Index size() const { return product(shape()); }
  Index rows(const Modes& modes) const { return product(select(shape(), modes)); }
  Index columns(const Modes& modes) const { return size() / rows(modes); }
  int passes() const;
  /// Counts at least this many.
  void count_passes(int passes) {
    entries_read_ = std::max(entries_read_, passes * static_cast<double>(size()));
  }
  /// Whether a sweep visits its whole region at once, so that nothing needs adding up.
  bool is_one_block() const { return peers_.size() == 1 && is_in_memory(); }
  /// Whether a rank's blocks are visited where they lie, and stay there.
  bool is_in_memory() const { return !traits_.gather_is_a_pass && !traits_.in_panels; }
  /// Whether the ranks can hold so many entries between them.
  bool has_room_for(Index entries) const {
    return entries / (traits_.tiling ? peers_.size() : 1) <= traits_.spare_entries;
  }

  /// Visits blocks that cover `region` and span it in the modes `whole`, each on one rank only.
  void sweep(const Box& region, const Modes& whole, const Visitor& visit);
  void sweep(const Visitor& visit) { sweep(Box::whole(shape()), {}, visit); }
  /// Dense matrices, each at least on its owner.
  virtual std::vector<Tensor<T>> gather(const std::vector<Fibers>& requests);
  /// Single entries, on every rank.
  virtual std::vector<double> entries(const Points& points);
  /// A copy of one block, dense in `layout()`, at least on the rank `owner`.
  virtual Tensor<T> fetch(const Box& box, int owner);

  /// This source is `source` weighed by `roots`, if there are any. A product can then weigh its
  /// matrices, and read the entries where they lie.
  struct Unweighted {
    Source& source;
    std::vector<Tensor<T>> roots;
  };
  virtual Unweighted unweighted() { return {*this, {}}; }

  /// Tells the passes so far, after each block of a sweep.
  void show_progress(std::function<void(double)> show) { show_ = std::move(show); }

  /// While watched, `check_range` throws OutOfRange for a squared norm that cannot be trusted.
  void watch_range(bool on) { watched_ = on; }
  void check_range(double squared_norm) const;

  /// Adds a dense tensor up over the ranks.
  void sum(const Tensor<T>& x) { sum_over_ranks(device_, peers_, x); }
  /// Gives every rank the first one's value, of any shape.
  void broadcast(Tensor<T>& x) { broadcast_tensors(device_, peers_, {&x}); }

 protected:
  virtual void visit_blocks(const Box& region, const Modes& whole, const Visitor& visit) = 0;
  /// Collective. Takes the least panel size of all ranks.
  void agree_on_the_panels() {
    const Extents all = peers_.from_all(traits_.panel_entries);
    traits_.panel_entries = *std::min_element(all.begin(), all.end());
  }
  void count_read(Index entries) { entries_read_ += static_cast<double>(entries); }
  /// Adds the part of each request that lies in this block to its matrix.
  void gather_from(const Box& box, const Tensor<T>& block, const std::vector<Fibers>& requests,
                   const std::vector<Tensor<T>>& matrices);
  std::vector<Tensor<T>> allocate_samples(const std::vector<Fibers>& requests);

 private:
  Device<T>& device_;
  Traits traits_;
  Peers& peers_;
  double entries_read_ = 0;
  bool watched_ = false;
  std::function<void(double)> show_;
};

/// The fibers of a request that cross a box.
struct Crossing {
  Extents places;   ///< in the request
  Extents offsets;  ///< from the box's corner, by `strides` in the other modes
};
Crossing crossing(const Fibers& fibers, const Extents& shape, const Box& box,
                  const Extents& strides, bool in_memory_order = true);

/// Writes the part of a tensor that starts at `offsets` into `out`.
template <class T>
using Expander = std::function<void(const Extents& offsets, const Tensor<T>& out)>;

/// The rows of a basis of `modes` that belong to `box`, with one index for each mode.
template <class T>
Tensor<T> rows_in(const Tensor<T>& basis, const Extents& shape, const Modes& modes,
                  const Box& box) {
  Box part = box.select(modes);
  part.offsets.push_back(0);
  part.extents.push_back(basis.columns());
  return basis.split_rows(select(shape, modes)).block(part);
}

/// Cuts a block into tiles of about `entries` that span it in the modes `whole`.
template <class T>
void for_each_part(const Box& box, const Tensor<T>& block, const Modes& whole, Index entries,
                   const typename Source<T>::Visitor& visit) {
  const Modes layout = block.layout();
  for_each_tile(box, tile_extents(box.extents, layout, entries, whole), layout,
                [&](const Box& part) { visit(part, block.block(part.relative_to(box.offsets))); });
}

}  // namespace pintuck::detail
