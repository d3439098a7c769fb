#include "pintuck/htucker/arithmetic.hpp"

#include "pintuck/accuracy/operations.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"

namespace pintuck::detail {
namespace {

template <class T>
void orthogonalize_node(Device<T>& device, HTuckerData<T>& t, int node) {
  const ThinQr<T> qr = thin_qr(device, t.matrix(node));
  t.set_matrix(node, qr.q);
  absorb_in_parent(device, t, node, qr.r);
}

template <class T>
double unscaled_inner(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b) {
  std::vector<Tensor<T>> overlaps(a.tree.size());
  for (int node = a.tree.size() - 1; node >= 0; --node) {
    const Tree::Node& here = a.tree.node(node);
    overlaps[node] = here.is_leaf()
                         ? matrix_product(device, a.nodes[node].transposed(), b.nodes[node])
                         : contract<T>(device, {a.nodes[node], {0, 1, 2}},
                                       {multi_ttm(device, b.nodes[node],
                                                  {overlaps[here.left], overlaps[here.right], {}}),
                                        {0, 1, 3}},
                                       Modes{2, 3});
  }
  return device.to_host(overlaps[0])(0, 0);
}

}  // namespace

template <class T>
void check_alike(const HTuckerData<T>& a, const HTuckerData<T>& b) {
  check_same_shape(a.shape, b.shape);
  if (a.tree != b.tree) {
    reject("the trees ", a.tree.to_string(), " and ", b.tree.to_string(), " differ");
  }
}

template <class T>
void orthogonalize_mode(Device<T>& device, HTuckerData<T>& t, int mode) {
  for (int node = t.tree.leaf(mode); node > 0; node = t.tree.node(node).parent)
    orthogonalize_node(device, t, node);
}

template <class T>
void absorb_in_parent(Device<T>& device, HTuckerData<T>& t, int node, const Tensor<T>& matrix) {
  const int parent = t.tree.node(node).parent;
  const int side = t.tree.node(parent).left == node ? 0 : 1;
  std::vector<Tensor<T>> matrices(3);
  matrices[side] = matrix;
  Extents extents = t.nodes[parent].extents;
  extents[side] = matrix.rows();
  const Tensor<T> result = device.allocate("pintuck::transfer", extents);
  multi_ttm(device, t.nodes[parent], matrices, result);
  t.nodes[parent] = result;
}

template <class T>
HTuckerData<T> orthogonalized(Device<T>& device, HTuckerData<T> t) {
  for (int node = t.tree.size() - 1; node > 0; --node) orthogonalize_node(device, t, node);
  return t;
}

template <class T>
double norm(Device<T>& device, const HTuckerData<T>& t) {
  return safe_norm(device, t.nodes[0]);
}

template <class T>
double inner(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b) {
  check_alike(a, b);
  return safe_inner(device, a, b, [&](const HTuckerData<T>& x, const HTuckerData<T>& y) {
    return unscaled_inner(device, x, y);
  });
}

template <class T>
HTuckerData<T> unchecked_sum(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b,
                             double weight) {
  HTuckerData<T> both(a.shape, a.tree);
  for (int node = 0; node < a.tree.size(); ++node) {
    // The two lie side by side in every index but a leaf's rows and the root's rank.
    const Tensor<T>& first = a.nodes[node];
    const Tensor<T>& second = b.nodes[node];
    Box corner{first.extents, second.extents};
    if (a.tree.node(node).is_leaf()) corner.offsets.front() = 0;
    if (node == 0) corner.offsets.back() = 0;
    Extents extents = second.extents;
    for (int k = 0; k < second.order(); ++k) extents[k] += corner.offsets[k];
    both.nodes[node] = device.zeros("pintuck::transfer", extents);
    device.copy(first, both.nodes[node].block(Box::whole(first.extents)));
    device.combine(Combine::assign, static_cast<T>(node == 0 ? weight : 1), second,
                   both.nodes[node].block(corner));
  }
  return orthogonalized(device, std::move(both));
}

template <class T>
HTuckerData<T> sum(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b,
                   double weight) {
  check_alike(a, b);
  if (!(std::abs(weight) <= std::numeric_limits<T>::max()))
    reject("the weight ", weight, " is not a finite number of the tensors' type");
  HTuckerData<T> both = unchecked_sum(device, a, b, weight);
  both.start_anew(ErrorFigure::of_sum(a.error, b.error, weight, checked_norm(device, both),
                                      rounding_distance<T>(both.contraction_lengths())),
                  a.tree.size() - 1);
  return both;
}

template <class T>
HTuckerData<T> times_matrix(Device<T>& device, const HTuckerData<T>& t, int mode,
                            const Tensor<T>& matrix) {
  check_ttm(t.shape, mode, matrix.extents);
  const double gain = gain_of(device, matrix);
  HTuckerData<T> result = t;
  const int leaf = t.tree.leaf(mode);
  result.shape[mode] = matrix.rows();
  result.nodes[leaf] = matrix_product(device, matrix, t.nodes[leaf]);
  orthogonalize_mode(device, result, mode);
  Extents sums = result.contraction_lengths();
  sums.push_back(t.shape[mode]);
  const double rounding = rounding_distance<T>(sums) * std::sqrt(static_cast<double>(t.rank(leaf)));
  result.start_anew(ErrorFigure::of_product(t.error, gain, checked_norm(device, result), rounding),
                    t.tree.size() - 1);
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                    \
  template void absorb_in_parent(Device<T>&, HTuckerData<T>&, int, const Tensor<T>&);             \
  template HTuckerData<T> orthogonalized(Device<T>&, HTuckerData<T>);                             \
  template void check_alike(const HTuckerData<T>&, const HTuckerData<T>&);                        \
  template void orthogonalize_mode(Device<T>&, HTuckerData<T>&, int);                             \
  template double norm(Device<T>&, const HTuckerData<T>&);                                        \
  template double inner(Device<T>&, const HTuckerData<T>&, const HTuckerData<T>&);                \
  template HTuckerData<T> unchecked_sum(Device<T>&, const HTuckerData<T>&, const HTuckerData<T>&, \
                                        double);                                                  \
  template HTuckerData<T> sum(Device<T>&, const HTuckerData<T>&, const HTuckerData<T>&, double);  \
  template HTuckerData<T> times_matrix(Device<T>&, const HTuckerData<T>&, int, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
