// Entries at scattered points. A batch of points is a few matrix products, with a row for each.

#include "pintuck/algebra/parts.hpp"

namespace pintuck::detail {
namespace {

template <class T>
class Batch {
 public:
  Batch(Device<T>& device, const std::vector<Extents>& points, Index first, Index size)
      : device_(device), points_(points), first_(first), size_(size) {}

  /// The products of the rows of these modes' factors.
  Tensor<T> rows_of(const std::vector<Tensor<T>>& factors, const Modes& modes) const {
    Tensor<T> all;
    for (const int k : modes) {
      const Tensor<T> rows = rows_of(factors[k], k);
      all = all.absent() ? rows : products_of_columns(device_, all, rows);
    }
    return all;
  }
  Tensor<T> rows_of(const Tensor<T>& basis, int mode) const {
    return taken(device_, basis, 0, {&points_[mode][first_], &points_[mode][first_] + size_});
  }

  /// For each point, the part of the core that it has in the modes without a factor.
  Tensor<T> slices_of(const Tensor<T>& core, const Modes& fixed, const Modes& others) const {
    Extents extents = select(core.extents, others);
    extents.insert(extents.begin(), size_);
    const Tensor<T> all = device_.allocate("pintuck::entries", extents);
    FiberCopy<T> copy{
        repeated(core.permuted(others), 0, 1), all.slice(0, 0, 1), Extents(size_), {}};
    for (Index i = 0; i < size_; ++i) {
      for (const int k : fixed) copy.from_starts[i] += points_[k][first_ + i] * core.strides[k];
      copy.to_starts.push_back(i);
    }
    device_.copy_fibers(copy);
    return all.reshaped({size_, all.size() / size_});
  }

 private:
  Device<T>& device_;
  const std::vector<Extents>& points_;
  Index first_;
  Index size_;
};

/// values(batch) has one column. No matrix on the way has more than `width`.
template <class T, class Values>
void in_batches(Device<T>& device, const Extents& shape, const std::vector<Extents>& points,
                Index width, const Tensor<T>& out, const Values& values) {
  const Region<T> region(device, "pintuck::entries");
  if (points.size() != shape.size())
    reject("a tensor of order ", shape.size(), " needs as many indices for each point, got ",
           points.size());
  const auto n = static_cast<Index>(points[0].size());
  if (out.extents != Extents{n})
    reject(n, " points need an output of that length, got the shape ", shape_text(out.extents));
  for (int k = 0; k < count(shape); ++k) check_indices(points[k], k, shape[k]);
  const Index room = device.traits().slab_bytes / Index{sizeof(T)};
  const Index at_once = std::max<Index>(room / width, std::min<Index>(128, 1 + 64 * room / width));
  device.pool_buffers();
  for (Index first = 0; first < n; first += at_once) {
    const Index size = std::min(at_once, n - first);
    device.copy(values(Batch<T>(device, points, first, size)).permuted({0}),
                out.slice(0, first, size));
  }
}

}  // namespace

template <class T>
void write_entries(Device<T>& device, const TuckerData<T>& t, const std::vector<Extents>& points,
                   const Tensor<T>& out) {
  const Modes layout = t.core.layout();
  const Tensor<T> core =
      t.core.dense(layout) ? t.core : device.clone("pintuck::core", t.core, layout);
  Modes fixed;
  Modes first;
  Modes last;
  for (const int k : layout) (t.factors[k].absent() ? fixed : last).push_back(k);
  const auto size_of = [&](const Modes& modes) { return product(select(core.extents, modes)); };
  // The product with the core takes the first modes, and leaves about as many numbers as it takes.
  while (fixed.empty() && !last.empty() && (first.empty() || size_of(first) < size_of(last))) {
    first.push_back(last.front());
    last.erase(last.begin());
  }
  const Tensor<T> ones = device.allocate("pintuck::ones", {size_of(last), 1});
  device.fill(ones, 1);
  in_batches(device, t.shape, points, std::max(size_of(first), size_of(last)), out,
             [&](const Batch<T>& batch) {
               Tensor<T> terms =
                   fixed.empty() ? matrix_product(device, batch.rows_of(t.factors, first),
                                                  core.reshaped({size_of(first), size_of(last)}))
                                 : batch.slices_of(core, fixed, last);
               if (last.empty()) return terms;
               device.combine(Combine::multiply, 1, batch.rows_of(t.factors, last), terms);
               return matrix_product(device, terms, ones);
             });
}

template <class T>
void write_entries(Device<T>& device, const HTuckerData<T>& t, const std::vector<Extents>& points,
                   const Tensor<T>& out) {
  Index width = 1;
  for (int node = 0; node < t.tree.size(); ++node)
    width = std::max(width, t.tree.node(node).is_leaf() ? 1 : t.matrix(node).rows());
  in_batches(device, t.shape, points, width, out, [&](const Batch<T>& batch) {
    std::vector<Tensor<T>> rows(t.tree.size());
    for (int node = t.tree.size() - 1; node >= 0; --node) {
      const Tree::Node& here = t.tree.node(node);
      rows[node] =
          here.is_leaf()
              ? batch.rows_of(t.nodes[node], here.modes[0])
              : matrix_product(device,
                               products_of_columns(device, std::exchange(rows[here.left], {}),
                                                   std::exchange(rows[here.right], {})),
                               t.matrix(node));
    }
    return rows[0];
  });
}

#define PINTUCK_INSTANTIATE(Data, T)                                                   \
  template void write_entries(Device<T>&, const Data<T>&, const std::vector<Extents>&, \
                              const Tensor<T>&);
PINTUCK_FOR_EACH_FORMAT(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
