// The host kernels' names, for a build that chooses their instructions when it runs.

#include "pintuck/kernels/dispatch/table.hpp"

namespace pintuck::detail::host {
namespace {

const KernelTable& best_table() {
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("bmi2"))
    return pintuck_kernels_v1;
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                          __builtin_cpu_supports("avx512cd") &&
                          __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
  return has_avx512 ? pintuck_kernels_v4 : pintuck_kernels_v3;
}

const KernelTable& table() {
  static const KernelTable& best = best_table();
  return best;
}

template <class T>
const KernelsFor<T>& kernels() {
  if constexpr (std::is_same_v<T, float>) {
    return table().for_float;
  } else {
    return table().for_double;
  }
}

}  // namespace

template <class T>
void fill(const Workers& workers, const Tensor<T>& x, T value) {
  kernels<T>().fill(workers, x, value);
}
template <class T>
void combine(const Workers& workers, Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) {
  kernels<T>().combine(workers, how, alpha, x, y);
}
template <class T>
double squared_norm(const Workers& workers, const Tensor<T>& x) {
  return kernels<T>().squared_norm(workers, x);
}
template <class T>
std::vector<std::vector<double>> slice_norms(const Workers& workers, const Tensor<T>& x) {
  return kernels<T>().slice_norms(workers, x);
}
template <class T>
Comparison compare(const Workers& workers, const Tensor<T>& x, const Tensor<T>& y, double scale) {
  return kernels<T>().compare(workers, x, y, scale);
}
template <class T>
void gaussian(const Workers& workers, const Tensor<T>& x, RandomStream stream, Index first,
              const Extents& counter_strides) {
  kernels<T>().gaussian(workers, x, stream, first, counter_strides);
}
template <class T>
void copy_fibers(const Workers& workers, const FiberCopy<T>& copy) {
  kernels<T>().copy_fibers(workers, copy);
}
template <class T>
void weigh(const Workers& workers, const Tensor<T>& x, const std::vector<Tensor<T>>& roots,
           const Tensor<T>& y) {
  kernels<T>().weigh(workers, x, roots, y);
}
template <class T>
double run_stage(const Workers& workers, const Stage<T>& stage) {
  return kernels<T>().run_stage(workers, stage);
}
template <class T>
void run(const Workers& workers, const CodingKernel<T>& kernel) {
  kernels<T>().run(workers, kernel);
}
template <class T>
void fix_signs(const Workers& workers, const Tensor<T>& matrix, const Tensor<T>& signs) {
  kernels<T>().fix_signs(workers, matrix, signs);
}
template <class T>
double add_gram(const Workers& workers, const Tensor<T>& x, const Modes& modes, bool in_double,
                HostMatrix& upper) {
  return kernels<T>().add_gram(workers, x, modes, in_double, upper);
}
template <class T>
DeviceTraits traits(int workers) {
  return kernels<T>().traits(workers);
}
template <class T>
T least_above(T floor, const T* x, Index n, T sign) {
  return kernels<T>().least_above(floor, x, n, sign);
}
template <class T>
Index count_equal(T value, const T* x, Index n) {
  return kernels<T>().count_equal(value, x, n);
}

void run_segment(const coding::LanePass& pass, Index segment) {
  table().run_segment(pass, segment);
}
void prefer_huge_pages(void* address, Index bytes) { table().prefer_huge_pages(address, bytes); }

Tridiagonal::Tridiagonal(const Workers& workers, const HostMatrix& upper, double negligible)
    : Tridiagonal(table().reduce(workers, upper, negligible)) {}
HostMatrix Tridiagonal::rotated_back(const Workers& workers, const HostMatrix& vectors) const {
  return (this->*table().rotated_back)(workers, vectors);
}
std::vector<double> eigenvalues_by_bisection(const Workers& workers, const Tridiagonal& t) {
  return table().eigenvalues_by_bisection(workers, t);
}
HostMatrix twisted_eigenvectors(const Tridiagonal& t, const std::vector<double>& values,
                                Index wanted) {
  return table().twisted_eigenvectors(t, values, wanted);
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template void fill(const Workers&, const Tensor<T>&, T);                                       \
  template void combine(const Workers&, Combine, T, const Tensor<T>&, const Tensor<T>&);         \
  template void weigh(const Workers&, const Tensor<T>&, const std::vector<Tensor<T>>&,           \
                      const Tensor<T>&);                                                         \
  template double squared_norm(const Workers&, const Tensor<T>&);                                \
  template std::vector<std::vector<double>> slice_norms(const Workers&, const Tensor<T>&);       \
  template Comparison compare(const Workers&, const Tensor<T>&, const Tensor<T>&, double);       \
  template void gaussian(const Workers&, const Tensor<T>&, RandomStream, Index, const Extents&); \
  template void copy_fibers(const Workers&, const FiberCopy<T>&);                                \
  template double run_stage(const Workers&, const Stage<T>&);                                    \
  template void run(const Workers&, const CodingKernel<T>&);                                     \
  template void fix_signs(const Workers&, const Tensor<T>&, const Tensor<T>&);                   \
  template double add_gram(const Workers&, const Tensor<T>&, const Modes&, bool, HostMatrix&);   \
  template DeviceTraits traits<T>(int);                                                          \
  template T least_above(T, const T*, Index, T);                                                 \
  template Index count_equal(T, const T*, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::host
