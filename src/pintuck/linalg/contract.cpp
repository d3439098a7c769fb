#include "pintuck/linalg/contract.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/core/error.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/sum_in_halves.hpp"

namespace pintuck::detail {
namespace {

template <class T>
Modes modes_named(const Labelled<T>& x, const Modes& labels) {
  Modes modes;
  for (const int label : labels) {
    modes.push_back(
        static_cast<int>(std::find(x.labels.begin(), x.labels.end(), label) - x.labels.begin()));
  }
  return modes;
}

/// The labels x and y share, in the memory order of the larger, which then needs no packing.
template <class T>
Modes shared_labels(const Labelled<T>& x, const Labelled<T>& y) {
  if (y.tensor.size() > x.tensor.size()) return shared_labels(y, x);
  Modes labels;
  for (const int mode : x.tensor.layout()) {
    if (contains(y.labels, x.labels[mode])) labels.push_back(x.labels[mode]);
  }
  return labels;
}

/// One operand as a matrix whose rows and columns are groups of modes.
template <class T>
class Operand {
 public:
  Operand(const Labelled<T>& x, const Modes& row_labels, const Modes& column_labels)
      : tensor_(x.tensor.permuted(modes_named(x, concatenate(row_labels, column_labels)))),
        rows_(all_modes(count(row_labels))),
        columns_(complement(rows_, tensor_.order())) {}

  Extents row_extents() const { return select(tensor_.extents, rows_); }
  Extents column_extents() const { return select(tensor_.extents, columns_); }
  std::optional<Tensor<T>> whole() const { return tensor_.as_matrix(rows_, columns_); }

  /// The tile as a matrix: in place if possible, else in a buffer that is filled if `load`.
  Tensor<T> open(Device<T>& device, Box rows, const Box& columns, bool load) {
    rows.offsets.insert(rows.offsets.end(), columns.offsets.begin(), columns.offsets.end());
    rows.extents.insert(rows.extents.end(), columns.extents.begin(), columns.extents.end());
    tile_ = tensor_.block(rows);
    packed_ = {};
    if (const auto matrix = tile_.as_matrix(rows_, columns_)) return *matrix;
    const bool rows_first = contains(rows_, tile_.layout().front());
    packed_ = device.reuse(buffer_, "pintuck::packed_tile", tile_.extents,
                           rows_first ? Modes{} : concatenate(columns_, rows_));
    if (load) device.copy(tile_, packed_);
    return *packed_.as_matrix(rows_, columns_);
  }
  void write_back(Device<T>& device, bool accumulate) const {
    if (packed()) device.combine(accumulate ? Combine::add : Combine::assign, 1, packed_, tile_);
  }
  bool packed() const { return !packed_.absent(); }

 private:
  Tensor<T> tensor_;
  Modes rows_;
  Modes columns_;
  Tensor<T> tile_;
  Tensor<T> packed_;
  Tensor<T> buffer_;
};

/// BLAS may add all terms in one running sum, so it gets them a run at a time.
template <class T>
void multiply_in_runs(Device<T>& device, const Product<T>& p) {
  const Index terms = p.a.columns();
  for (Index first = 0; first < terms; first += longest_run) {
    const Index length = std::min(longest_run, terms - first);
    device.multiply({{p.a.slice(1, first, length), p.b.slice(0, first, length), p.c,
                      p.accumulate || first > 0}});
  }
}

template <class T>
Labelled<T> part_of(const Labelled<T>& x, int label, Index begin, Index length) {
  return {x.tensor.slice(modes_named(x, {label})[0], begin, length), x.labels};
}

}  // namespace

template <class T>
void contract(Device<T>& device, const Labelled<T>& a, const Labelled<T>& b, const Labelled<T>& c,
              bool accumulate) {
  const Modes down = shared_labels(a, c);
  const Modes across = shared_labels(b, c);
  const Modes summed = shared_labels(a, b);
  Operand<T> left(a, down, summed);
  Operand<T> right(b, summed, across);
  Operand<T> result(c, down, across);
  const Extents m = left.row_extents();
  const Extents n = right.column_extents();
  const Extents k = left.column_extents();
  if (m != result.row_extents() || n != result.column_extents() || k != right.row_extents()) {
    reject("cannot contract shapes ", shape_text(a.tensor.extents), " and ",
           shape_text(b.tensor.extents), " into ", shape_text(c.tensor.extents));
  }
  if (product(k) / longest_run > longest_chain_of_runs / shortest_run) {
    const auto slowest = std::find_if(k.rbegin(), k.rend(), [](Index side) { return side > 1; });
    const int label = summed[k.rend() - slowest - 1];
    return sum_in_halves(device, *slowest, c.tensor, accumulate,
                         [&](Index begin, Index length, const Tensor<T>& to) {
                           contract<T>(device, part_of(a, label, begin, length),
                                       part_of(b, label, begin, length), {to, c.labels});
                         });
  }
  if (left.whole() && right.whole() && result.whole()) {
    return multiply_in_runs<T>(device,
                               {*left.whole(), *right.whole(), *result.whole(), accumulate});
  }

  // Halve the longest side until all three tiles fit.
  const Index capacity = std::max<Index>(device.traits().slab_bytes / Index{2 * sizeof(T)}, 4);
  Extents sides{product(m), product(n), product(k)};
  while (std::max({sides[0] * sides[1], sides[0] * sides[2], sides[1] * sides[2]}) > capacity) {
    Index& longest = *std::max_element(sides.begin(), sides.end());
    longest = ceil_div(longest, 2);
  }
  const auto over = [](const Extents& extents, Index side,
                       const std::function<void(const Box&)>& visit) {
    const Modes order = all_modes(count(extents));
    for_each_tile(Box::whole(extents), tile_extents(extents, order, side), order, visit);
  };
  over(n, sides[1], [&](const Box& columns) {
    over(m, sides[0], [&](const Box& rows) {
      const Tensor<T> sum = result.open(device, rows, columns, false);
      bool adds = accumulate && !result.packed();
      over(k, sides[2], [&](const Box& terms) {
        multiply_in_runs<T>(
            device, {left.open(device, rows, terms, true), right.open(device, terms, columns, true),
                     sum, std::exchange(adds, true)});
      });
      result.write_back(device, accumulate);
    });
  });
}

template <class T>
Tensor<T> contract(Device<T>& device, const Labelled<T>& a, const Labelled<T>& b,
                   const Modes& labels) {
  Extents extents;
  for (const int label : labels) {
    const Labelled<T>& holder = contains(a.labels, label) ? a : b;
    extents.push_back(holder.tensor.extents[modes_named(holder, {label})[0]]);
  }
  Tensor<T> c = device.allocate("pintuck::contraction", extents);
  contract(device, a, b, {c, labels}, false);
  return c;
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template void contract(Device<T>&, const Labelled<T>&, const Labelled<T>&, const Labelled<T>&, \
                         bool);                                                                  \
  template Tensor<T> contract(Device<T>&, const Labelled<T>&, const Labelled<T>&, const Modes&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
