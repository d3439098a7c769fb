#include "pintuck/htucker/data.hpp"

#include <algorithm>

#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"

namespace pintuck::detail {
namespace {

/// out = the node's basis inside `box`; `labels` names out's indices by mode, and -1 is the rank.
template <class T>
void combine_children(Device<T>& device, const HTuckerData<T>& t, int node, const Box& box,
                      const Labelled<T>& out) {
  constexpr int own = -1;
  constexpr int of_small = -2;
  constexpr int of_large = -3;
  const Tree::Node& here = t.tree.node(node);
  const auto entries = [&](int child) { return box.select(t.tree.node(child).modes).size(); };
  const bool left_is_small = entries(here.left) <= entries(here.right);
  const auto labelled_frame = [&](int child, int rank_label) {
    return Labelled<T>{t.frame(device, child, box),
                       concatenate(t.tree.node(child).modes, {rank_label})};
  };
  const int small = left_is_small ? here.left : here.right;
  const int large = left_is_small ? here.right : here.left;
  Labelled<T> half{{}, concatenate(t.tree.node(small).modes, {of_large, own})};
  half.tensor = contract<T>(device, labelled_frame(small, of_small),
                            {t.nodes[node], left_is_small ? Modes{of_small, of_large, own}
                                                          : Modes{of_large, of_small, own}},
                            half.labels);
  contract(device, half, labelled_frame(large, of_large), out);
}

}  // namespace

template <class T>
Extents HTuckerData<T>::ranks() const {
  Extents result;
  for (int node = 1; node < tree.size(); ++node) result.push_back(rank(node));
  return result;
}

template <class T>
Index HTuckerData<T>::stored_numbers() const {
  Index numbers = 0;
  for (const Tensor<T>& node : nodes) numbers += node.size();
  return numbers;
}

template <class T>
Tensor<T> HTuckerData<T>::frame(Device<T>& device, int node, const Box& box) const {
  const Modes& modes = tree.node(node).modes;
  if (modes.size() == 1) return nodes[node].slice(0, box.offsets[modes[0]], box.extents[modes[0]]);
  Extents extents = select(box.extents, modes);
  extents.push_back(rank(node));
  Tensor<T> result = device.allocate("pintuck::frame", extents);
  combine_children<T>(device, *this, node, box, {result, concatenate(modes, {-1})});
  return result;
}

template <class T>
void HTuckerData<T>::expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const {
  const Box box{offsets, out.extents};
  check_inside(box, shape);
  if (out.size() == 0) return;
  // In a lopsided tree a frame can outgrow the tensor. The block is then made in halves.
  const Index most = std::max<Index>(2 * device.traits().slab_bytes / Index{sizeof(T)}, 1);
  for (int node = 1; node < tree.size(); ++node) {
    const Modes& modes = tree.node(node).modes;
    const Index rows = box.select(modes).size();
    if (modes.size() == 1 || rows == 1 || rows <= most / rank(node)) continue;
    const Modes layout = out.layout();
    const int k = *std::find_if(layout.rbegin(), layout.rend(),
                                [&](int j) { return contains(modes, j) && out.extents[j] > 1; });
    const Index half = out.extents[k] / 2;
    Extents second = offsets;
    second[k] += half;
    expand(device, offsets, out.slice(k, 0, half));
    return expand(device, second, out.slice(k, half, out.extents[k] - half));
  }
  const Region<T> region(device, "pintuck::reconstruct");
  Tensor<T> with_rank = out;
  with_rank.extents.push_back(1);
  with_rank.strides.push_back(out.size());
  combine_children<T>(device, *this, 0, box,
                      {with_rank, concatenate(all_modes(out.order()), {-1})});
}

template <class T>
Extents HTuckerData<T>::contraction_lengths() const {
  Extents lengths;
  for (int node = 0; node < tree.size(); ++node) lengths.push_back(matrix(node).rows());
  return lengths;
}

template <class T>
void HTuckerData<T>::set_error(Device<T>& device, double input_squared_norm, Extents further_sums) {
  for (const Index length : contraction_lengths()) further_sums.push_back(length);
  const Index pieces = device.traits().pieces_in(saturating_product(shape) * Index{sizeof(T)});
  error = ErrorFigure::from_norms(input_squared_norm, device.squared_norm(nodes[0]),
                                  rounding_slack<T>(further_sums, pieces));
}

template struct HTuckerData<float>;
template struct HTuckerData<double>;

}  // namespace pintuck::detail
