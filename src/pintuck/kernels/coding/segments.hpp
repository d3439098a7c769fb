#pragma once

// Entropy coding of an array of integers, in independent segments. See docs/formats/stream.md.

#include "pintuck/kernels/coding/integer_model.hpp"

namespace pintuck::detail::coding {

/// A block has at most 2^24 entries, and so no more modes that are longer than 1.
inline constexpr int most_grid_modes = 24;

// NOLINTBEGIN(modernize-avoid-c-arrays): the hot loops index them directly
/// The modes of an array in the order of coding. Rows run along the first.
struct Grid {
  int order;
  int halvings;
  std::uint32_t wavelets;  ///< a bit for each mode in which entry i / 2 is the parent of entry i
  std::int32_t extents[most_grid_modes];
  std::int32_t strides[most_grid_modes];
};

/// Where rows are known to be contiguous, the work on whole rows is done in vectors.
template <class I, class Coder, bool Contiguous>
class SegmentCoder {
  using Model = IntegerModel<I>;
  using U = typename Model::U;

 public:
  SegmentCoder(const Grid& grid, I* array, Index segment, Coder& coder)
      : grid_(grid), coder_(coder), data_(array) {
    for (int k = 0; k < grid.order; ++k) {
      offsets_[k] = index_[k] = 0;
      extents_[k] = grid.extents[k];
    }
    for (int halving = grid.halvings - 1; halving >= 0; --halving)
      halve((segment >> halving & 1) != 0);
  }

  /// The decoder writes only where there may be something, so its array must start as zeros.
  void run() {
    for (int k = 0; k < grid_.order; ++k) {
      if (extents_[k] == 0) return;
    }
    std::int32_t used[most_grid_modes] = {};
    if constexpr (Coder::encodes) find_used(used);
    for (int k = 0; k < grid_.order; ++k) {
      const auto stated =
          static_cast<std::int32_t>(plain_bits(coder_, used[k], log2_of(extents_[k]) + 1));
      extents_[k] = lesser(extents_[k], stated);
      if (stated == 0) return;
    }
    Model model;
    for (I* row = data_; row != nullptr; row = next(row)) {
      if constexpr (Coder::encodes) {
        encode_row(model, row);
      } else {
        decode_row(model, row);
      }
    }
  }

 private:
  static constexpr int context_modes = 3;
  static constexpr int stretch = 128;
  static constexpr int group = Model::group;

  /// An encoder remembers of so many rows whether they were empty.
  static constexpr Index remembered_rows = 4096;

  /// The rows that are coded before this one and lie beside it, but none that is known to be empty.
  struct Neighbours {
    const I* adjacent[context_modes];
    const I* second[context_modes];
    const I* parents[context_modes];
    int adjacents = 0, seconds = 0, parent_count = 0;
    const I* above = nullptr;  ///< the first adjacent one
    bool parents_in_row;
    int level_shift;  ///< makes up for the weight of all neighbours
  };

  Index stride() const { return Contiguous ? 1 : grid_.strides[0]; }

  /// Capped so that the weighted sum cannot overflow.
  static U size_of(I value) { return lesser(Model::size_of(value), U{~U{0} >> 5}); }

  void halve(bool upper) {
    int mode = 0;
    for (int k = 1; k < grid_.order; ++k) {
      if (extents_[k] > (mode == 0 ? extents_[0] / 2 : extents_[mode])) mode = k;
    }
    const std::int32_t lower = (extents_[mode] + 1) / 2;
    extents_[mode] = upper ? extents_[mode] - lower : lower;
    if (!upper || extents_[mode] == 0) return;
    offsets_[mode] += lower;
    data_ += Index{lower} * grid_.strides[mode];
  }

  I* next(I* row) {
    for (int k = 1; k < grid_.order; ++k) {
      if (++index_[k] < extents_[k]) return row + grid_.strides[k];
      row -= Index{extents_[k] - 1} * grid_.strides[k];
      index_[k] = 0;
    }
    return nullptr;
  }

  /// The extents beyond which all is zero.
  void find_used(std::int32_t* used) {
    for (I* row = data_; row != nullptr; row = next(row)) {
      const bool is_longer = any_in(row, used[0], extents_[0] - used[0]);
      if (is_longer) used[0] = extents_[0];
      while (is_longer && row[(used[0] - 1) * stride()] == 0) --used[0];
      bool lies_beyond = false;
      for (int k = 1; k < grid_.order; ++k) lies_beyond = lies_beyond || index_[k] >= used[k];
      if (!lies_beyond || !any_in(row, 0, used[0])) continue;
      for (int k = 1; k < grid_.order; ++k) used[k] = greater(used[k], index_[k] + 1);
    }
  }

  Neighbours neighbours(const I* row) const {
    Neighbours around;
    around.parents_in_row = (grid_.wavelets & 1) != 0 && offsets_[0] == 0;
    int total = around.parents_in_row ? 6 : 5;
    Index rows_in_a_step = 1;
    for (int k = 1; k < grid_.order && k <= context_modes; rows_in_a_step *= extents_[k++]) {
      const auto add = [&](const I** rows, int& count, Index steps, int weight) {
        total += weight;
        if (!is_known_to_be_empty(steps * rows_in_a_step))
          rows[count++] = row - steps * grid_.strides[k];
      };
      if (index_[k] > 0 && around.above == nullptr) around.above = row - grid_.strides[k];
      if (index_[k] > 0) add(around.adjacent, around.adjacents, 1, 5);
      if (index_[k] > 1) add(around.second, around.seconds, 2, 2);
      const Index parent = (offsets_[k] + index_[k]) / 2 - offsets_[k];
      if ((grid_.wavelets >> k & 1) != 0 && parent >= 0 && parent < index_[k])
        add(around.parents, around.parent_count, index_[k] - parent, 1);
    }
    around.level_shift = 4 * Model::level_of_one - eighths(total);
    return around;
  }

  bool is_known_to_be_empty(Index rows_ago) const {
    return Coder::encodes && rows_ago <= remembered_rows &&
           was_empty_[(rows_ - rows_ago) & (remembered_rows - 1)];
  }

  void add_sizes(const I* row, Index first, int count, U weight, U* sums) const {
    for (int i = 0; i < count; ++i) sums[i] += weight * size_of(row[(first + i) * stride()]);
  }

  /// What the other rows add to the weighted sum of each entry's neighbours.
  void sum_rows(const Neighbours& around, Index first, int count, U* sums) const {
    U adjacent[stretch + 2];
    for (int i = 0; i < count + 2; ++i) adjacent[i] = 0;
    const int before = first > 0 ? 1 : 0;
    const int after = first + count < extents_[0] ? 1 : 0;
    for (int r = 0; r < around.adjacents; ++r)
      add_sizes(around.adjacent[r], first - before, before + count + after, 1,
                adjacent + 1 - before);
    if (before == 0) adjacent[0] = adjacent[1];
    if (after == 0) adjacent[count + 1] = adjacent[count];
    for (int i = 0; i < count; ++i) sums[i] = adjacent[i] + 3 * adjacent[i + 1] + adjacent[i + 2];
    for (int r = 0; r < around.seconds; ++r) add_sizes(around.second[r], first, count, 2, sums);
    for (int r = 0; r < around.parent_count; ++r)
      add_sizes(around.parents[r], first, count, 1, sums);
  }

  bool any_in(const I* row, Index first, int count) const {
    I any = 0;
    for (int i = 0; i < count; ++i) any |= row[(first + i) * stride()];
    return any != 0;
  }

  /// Whether the parents of the group that starts at `first` hold anything.
  bool any_parent(const Neighbours& around, const I* row, Index first) const {
    return around.parents_in_row && first > 0 && any_in(row, first / 2, group / 2);
  }

  /// As decode_row, but it knows the whole row, and so finds the levels in vectors.
  void encode_row(Model& model, const I* row) {
    const Neighbours around = neighbours(row);
    const int level_shift = around.level_shift;
    const I* const above = around.above;
    const bool is_empty = was_empty_[rows_++ & (remembered_rows - 1)] =
        !any_in(row, 0, extents_[0]);
    if (is_empty && around.adjacents + around.seconds + around.parent_count == 0)
      return model.encode_empty_groups(coder_, parts_of(extents_[0], group));
    // They start with the one value and the two sizes before a stretch.
    I values[1 + stretch];
    U sizes[2 + stretch];
    values[0] = 0;
    sizes[0] = sizes[1] = above != nullptr ? size_of(*above) : 0;
    for (Index start = 0;; start += stretch) {
      const auto length = static_cast<int>(lesser(extents_[0] - start, Index{stretch}));
      U sums[stretch];
      const int last_group = (length - 1) / group * group;
      for (int j = 0; j < group; ++j)
        sums[last_group + j] = sizes[2 + last_group + j] = values[1 + last_group + j] = 0;
      for (int i = 0; i < length; ++i)
        sizes[2 + i] = size_of(values[1 + i] = row[(start + i) * stride()]);
      sum_rows(around, start, length, sums);
      for (int first = 0; first < length; first += group) {
        const int count = lesser(length - first, int{group});
        U* const near = sums + first;
        U anything_near = 0, anything = 0;
        PINTUCK_SIMD(reduction(| : anything_near, anything))
        for (int j = 0; j < group; ++j) {
          anything_near |= near[j];
          anything |= sizes[2 + first + j];
        }
        if ((anything_near | sizes[first] | sizes[1 + first]) == 0 &&
            !model.any(coder_, any_parent(around, row, start + first), anything != 0))
          continue;
        if (around.parents_in_row) add_parents(row, start + first, count, near);
        typename Model::Group entries;
        PINTUCK_SIMD()
        for (int j = 0; j < group; ++j) {
          const int level = Model::level_in_vectors(
              near[j] + 3 * sizes[1 + first + j] + 2 * sizes[first + j], level_shift);
          entries.contexts[j] = Model::context_of(level);
          entries.shifts[j] = Model::shift_of(level);
        }
        if (anything == 0) {
          model.encode_zeros(coder_, entries, count);
          continue;
        }
        I copies[group];
        const I* const upper = whole_group_of(above, start + first, count, copies);
        PINTUCK_SIMD()
        for (int j = 0; j < group; ++j) {
          entries.values[j] = values[1 + first + j];
          entries.signs[j] = Model::signs_of(values[first + j], upper[j]);
        }
        model.encode(coder_, entries, count);
      }
      if (start + length == extents_[0]) return;
      values[0] = values[stretch];
      sizes[0] = sizes[stretch];
      sizes[1] = sizes[stretch + 1];
    }
  }

  void add_parents(const I* row, Index first, int count, U* sums) const {
    const auto add = [&](int parents) {
      PINTUCK_SIMD()
      for (Index j = 0; j < parents; ++j) {
        const U parent = size_of(row[(first / 2 + j) * stride()]);
        sums[2 * j] += parent;
        sums[2 * j + 1] += parent;
      }
    };
    count == group ? add(group / 2) : add((count + 1) / 2);
    if (first == 0) sums[0] -= size_of(*row);
  }

  /// Side by side, and with zeros where there are none.
  const I* whole_group_of(const I* row, Index first, int count, I* copies) const {
    if (Contiguous && row != nullptr && count == group) return row + first;
    for (int j = 0; j < group; ++j) copies[j] = 0;
    for (int j = 0; row != nullptr && j < count; ++j) copies[j] = row[(first + j) * stride()];
    return copies;
  }

  void decode_row(Model& model, I* row) {
    const Neighbours around = neighbours(row);
    const Index stride = this->stride();
    const Index length = extents_[0];
    const int level_shift = around.level_shift;
    const I* const above = around.above;
    I before = 0;
    U last = above != nullptr ? size_of(*above) : 0;
    U second_last = last;
    U sums[stretch];
    for (Index first = 0; first < length; first += group) {
      if (first % stretch == 0)
        sum_rows(around, first, static_cast<int>(lesser(length - first, Index{stretch})), sums);
      const U* const near = sums + first % stretch;
      const auto count = static_cast<int>(lesser(length - first, Index{group}));
      U anything_near = last | second_last;
      for (int j = 0; j < count; ++j) anything_near |= near[j];
      if (anything_near == 0 && !model.any(coder_, any_parent(around, row, first), false)) continue;
      for (Index i = first; i < first + count; ++i) {
        const U parent = around.parents_in_row && i > 0 ? size_of(row[i / 2 * stride]) : 0;
        const U sum = near[i - first] + 3 * last + 2 * second_last + parent;
        const int level = Model::level_of(sum, level_shift);
        before = row[i * stride] =
            model.code(coder_, 0, Model::context_of(level), Model::shift_of(level),
                       Model::signs_of(before, above != nullptr ? above[i * stride] : 0));
        second_last = last;
        last = size_of(before);
      }
    }
  }

  const Grid& grid_;
  Coder& coder_;
  I* data_;
  std::int32_t offsets_[most_grid_modes];
  std::int32_t extents_[most_grid_modes];
  std::int32_t index_[most_grid_modes];
  Index rows_ = 0;
  bool was_empty_[remembered_rows];
};
// NOLINTEND(modernize-avoid-c-arrays)

template <class I, class Coder>
void code_segment(const Grid& grid, I* array, Index segment, Coder& coder) {
  if (grid.strides[0] == 1) return SegmentCoder<I, Coder, true>(grid, array, segment, coder).run();
  SegmentCoder<I, Coder, false>(grid, array, segment, coder).run();
}

/// Segment i goes to `capacity` bytes at i times that. Its size may exceed them, and is then all
/// that is right.
template <class T>
struct EncodeSegments {
  static constexpr const char* label = "pintuck::encode_segments";
  using Partial = Index;
  Integer<T>* integers;
  Grid grid;
  std::uint8_t* bytes;
  Index capacity;
  Partial* partials = nullptr;

  Index items() const { return Index{1} << grid.halvings; }
  void operator()(Index item) const {
    WrittenBytes written(bytes + item * capacity, capacity);
    RangeEncoder coder(written);
    code_segment(grid, integers, item, coder);
    partials[item] = coder.finish();
  }
};

template <class T>
struct DecodeSegments {
  static constexpr const char* label = "pintuck::decode_segments";
  Integer<T>* integers;
  Grid grid;
  const std::uint8_t* bytes;
  const Index* starts;  ///< of each segment, and the end of the last

  Index items() const { return Index{1} << grid.halvings; }
  void operator()(Index item) const {
    RangeDecoder coder(bytes + starts[item], starts[item + 1] - starts[item]);
    code_segment(grid, integers, item, coder);
  }
};

}  // namespace pintuck::detail::coding
