#pragma once

// A decomposition as a function of its indices, for the user's own kernels. Each holds a copy of
// the numbers, laid out for that, and like a View checks no index.

#include "pintuck/api/tensor_ref.hpp"
#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

template <class Derived>
struct CalledWithIndices {
  template <class... Integers, std::enable_if_t<(std::is_integral_v<Integers> && ...), int> = 0>
  KOKKOS_INLINE_FUNCTION auto operator()(Integers... indices) const {
    const Kokkos::Array<Index, sizeof...(Integers)> all{static_cast<Index>(indices)...};
    return static_cast<const Derived&>(*this).at(all.data());
  }
  KOKKOS_INLINE_FUNCTION auto operator()(const Index* indices) const {
    return static_cast<const Derived&>(*this).at(indices);
  }
};

template <class T, class MemorySpace>
class TuckerEvaluator : public CalledWithIndices<TuckerEvaluator<T, MemorySpace>> {
 public:
  explicit TuckerEvaluator(const TuckerData<T>& t) : order_(count(t.shape)) {
    // The modes that have a factor come first, from the highest rank down.
    Modes modes = all_modes(order_);
    const auto rank = [&](int k) { return t.factors[k].absent() ? 0 : t.ranks()[k]; };
    std::stable_sort(modes.begin(), modes.end(), [&](int a, int b) { return rank(a) > rank(b); });
    Extents padded = t.ranks();
    if (rank(modes[0]) > 0) padded[modes[0]] = ceil_div(padded[modes[0]], width) * width;
    const Extents strides = dense_strides(padded, modes);
    Index size = product(padded);
    for (int i = 0; i < order_; ++i) {
      const int k = modes[i];
      levels_[i] = {k, padded[k], strides[k], size};
      if (rank(k) == 0) continue;
      ++summed_;
      size += padded[k] * t.shape[k];
    }
    const auto device = make_device<T>(typename MemorySpace::execution_space());
    const Tensor<T> all = device->zeros("pintuck::evaluator", {size, 1});
    device->copy(t.core, {all.data, t.ranks(), strides, {}});
    for (int i = 0; i < summed_; ++i) {
      const Tensor<T>& factor = t.factors[modes[i]];
      device->copy(factor,
                   {all.data + levels_[i].factor, factor.extents, {levels_[i].rank, 1}, {}});
    }
    device->fence();
    numbers_ = managed_view<MemorySpace>(all);
  }

 private:
  friend struct CalledWithIndices<TuckerEvaluator>;
  /// So many sums run side by side.
  static constexpr int width = sizeof(T) == sizeof(float) ? 16 : 8;
  struct Level {
    int mode;
    Index rank;
    Index stride;
    Index factor;  ///< where it starts; it lies row by row
  };

  KOKKOS_INLINE_FUNCTION const T* row(int level, const Index* index) const {
    return numbers_.data() + levels_[level].factor +
           index[levels_[level].mode] * levels_[level].rank;
  }

  // Written out, so that the sums stay in registers at any level of optimisation.
  template <std::size_t... I>
  KOKKOS_INLINE_FUNCTION static void add_times(Kokkos::Array<T, width>& sums, T factor, const T* x,
                                               std::index_sequence<I...> /*all*/) {
    ((sums[I] += factor * x[I]), ...);
  }
  template <std::size_t... I>
  KOKKOS_INLINE_FUNCTION static T dot(const Kokkos::Array<T, width>& sums, const T* x,
                                      std::index_sequence<I...> /*all*/) {
    return ((sums[I] * x[I]) + ...);
  }

  /// Of the matrix of the first two levels that starts here.
  KOKKOS_INLINE_FUNCTION T of_a_matrix(const T* matrix, const Index* index) const {
    const T one = 1;
    const T* down = row(0, index);
    const T* across = summed_ > 1 ? row(1, index) : &one;
    const Index columns = summed_ > 1 ? levels_[1].rank : 1;
    const Index rows = levels_[0].rank;
    T total = 0;
    for (Index first = 0; first < rows; first += width) {
      Kokkos::Array<T, width> sums{};
      for (Index j = 0; j < columns; ++j)
        add_times(sums, across[j], matrix + j * rows + first, std::make_index_sequence<width>());
      total += dot(sums, down + first, std::make_index_sequence<width>());
    }
    return total;
  }

  KOKKOS_INLINE_FUNCTION T at(const Index* index) const {
    const T* core = numbers_.data();
    for (int level = summed_; level < order_; ++level)
      core += index[levels_[level].mode] * levels_[level].stride;
    if (summed_ == 0) return *core;
    if (summed_ <= 2) return of_a_matrix(core, index);
    Index slabs = 1;
    for (int level = 3; level < summed_; ++level) slabs *= levels_[level].rank;
    const T* third = row(2, index);
    T total = 0;
    for (Index slab = 0; slab < slabs; ++slab) {
      T sum = 0;
      for (Index j = 0; j < levels_[2].rank; ++j, core += levels_[2].stride)
        sum += third[j] * of_a_matrix(core, index);
      Index rest = slab;
      for (int level = 3; level < summed_; rest /= levels_[level++].rank)
        sum *= row(level, index)[rest % levels_[level].rank];
      total += sum;
    }
    return total;
  }

  Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> numbers_;
  Kokkos::Array<Level, max_order> levels_{};
  int order_;
  int summed_ = 0;
};

/// Each call keeps `Room` numbers on its stack.
template <class T, class MemorySpace, int Room>
class HTuckerEvaluator : public CalledWithIndices<HTuckerEvaluator<T, MemorySpace, Room>> {
 public:
  explicit HTuckerEvaluator(const HTuckerData<T>& t) : size_(t.tree.size()) {
    Index numbers = 0;
    int used = 0;
    for (int i = 0; i < size_; ++i) {
      const Tree::Node& here = t.tree.node(i);
      const auto rank = static_cast<int>(t.rank(i));
      nodes_[i] = {numbers, rank, here.right, here.is_leaf() ? here.modes[0] : used};
      numbers += t.nodes[i].size();
      used += here.is_leaf() ? 0 : rank;
    }
    if (used > Room)
      reject("the inner ranks of this tree add up to ", used, "; call evaluator<", used, ">()");
    const auto device = make_device<T>(typename MemorySpace::execution_space());
    const Tensor<T> all = device->allocate("pintuck::evaluator", {numbers, 1});
    for (int i = 0; i < size_; ++i) {
      const Tensor<T> matrix = t.matrix(i);
      device->copy(matrix, {all.data + nodes_[i].start, matrix.extents, {matrix.columns(), 1}, {}});
    }
    device->fence();
    numbers_ = managed_view<MemorySpace>(all);
  }

 private:
  friend struct CalledWithIndices<HTuckerEvaluator>;
  /// Its left child is the next node.
  struct Node {
    Index start;  ///< of its matrix, which lies row by row
    int rank;
    int right;
    int place;  ///< a leaf's mode, or where an inner node's row lies on the stack
  };

  KOKKOS_INLINE_FUNCTION T at(const Index* index) const {
    Kokkos::Array<T, Room> stack;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    const auto row = [&](const Node& node) -> const T* {
      return node.right < 0 ? numbers_.data() + node.start + index[node.place] * node.rank
                            : stack.data() + node.place;
    };
    for (int i = size_ - 1; i >= 0; --i) {
      const Node& node = nodes_[i];
      if (node.right < 0) continue;
      const T* left = row(nodes_[i + 1]);
      const T* right = row(nodes_[node.right]);
      const T* transfer = numbers_.data() + node.start;
      T* own = stack.data() + node.place;
      for (int c = 0; c < node.rank; ++c) own[c] = 0;
      for (int b = 0; b < nodes_[node.right].rank; ++b) {
        for (int a = 0; a < nodes_[i + 1].rank; ++a, transfer += node.rank) {
          const T both = left[a] * right[b];
          for (int c = 0; c < node.rank; ++c) own[c] += both * transfer[c];
        }
      }
    }
    return stack[0];
  }

  Kokkos::View<const T**, Kokkos::LayoutLeft, MemorySpace> numbers_;
  Kokkos::Array<Node, 2 * max_order - 1> nodes_{};
  int size_;
};

}  // namespace pintuck::detail
