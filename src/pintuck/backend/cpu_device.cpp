#include "pintuck/backend/cpu_device.hpp"

#include <cmath>
#include <cstdlib>

#include "pintuck/backend/huge_pages.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/coding/kernel.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/loop_nest.hpp"
#include "pintuck/linalg/gram.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

template <class T>
void CpuDevice<T>::upload(const T* from, const Tensor<T>& to) {
  this->fence();
  std::copy_n(from, to.size(), RawAccess::address(to));
}

template <class T>
void CpuDevice<T>::start_download(const Tensor<T>& from, T* to) {
  this->fence();
  std::copy_n(RawAccess::address(from), from.size(), to);
}

template <class T>
void CpuDevice<T>::fill(const Tensor<T>& x, T value) {
  host::fill(helpers_, x, value);
}

template <class T>
void CpuDevice<T>::combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) {
  host::combine(helpers_, how, alpha, x, y);
}

template <class T>
void CpuDevice<T>::weigh(const Tensor<T>& x, const std::vector<Tensor<T>>& vectors,
                         const Tensor<T>& y) {
  if (y.size() > 0) host::weigh(helpers_, x, vectors, y);
}

template <class T>
void CpuDevice<T>::convert(const Tensor<OtherScalar<T>>& from, const Tensor<T>& to) {
  run({coding::Convert<OtherScalar<T>, T>{RawAccess::address(from), RawAccess::address(to),
                                          to.size()}});
}

template <class T>
void CpuDevice<T>::add_squared_norms(const Tensor<T>& x, Index tensors, Index step,
                                     const PendingSums& sums) {
  Tensor<T> one = x;
  for (Index i = 0; i < tensors; ++i) {
    one.data = x.data + i * step;
    sums[i].add(host::squared_norm(this->workers(), one));
  }
}

template <class T>
std::vector<PendingSums> CpuDevice<T>::all_slice_norms(const Tensor<T>& x, const Modes& modes) {
  const std::vector<std::vector<double>> norms = host::slice_norms(this->workers(), x);
  std::vector<PendingSums> all;
  for (const int k : modes) {
    const PendingSums& sums = all.emplace_back(x.extents[k]);
    for (Index i = 0; i < x.extents[k]; ++i) sums[i].add(norms[k][i]);
  }
  return all;
}

template <class T>
Comparison CpuDevice<T>::compare(const Tensor<T>& x, const Tensor<T>& y, double scale) {
  return host::compare(this->workers(), x, y, scale);
}

template <class T>
Scan CpuDevice<T>::scan(const Tensor<T>& x, const Extents& position_strides, NanIs nan) {
  Scan result;
  if (x.size() == 0) return result;
  const LoopNest nest = make_loop_nest(x.extents, position_strides, x.strides);
  Odometer at(nest, 0);
  do {
    const T size = std::abs(RawAccess::address(x)[at.y]);
    if (nan == NanIs::a_hole && std::isnan(size)) continue;
    result.max_abs = std::isfinite(size) ? std::max<double>(result.max_abs, size) : HUGE_VAL;
    if (!std::isfinite(size)) result.first_non_finite = std::min(result.first_non_finite, at.x);
  } while (at.advance());
  return result;
}

template <class T>
void CpuDevice<T>::copy_fibers(const FiberCopy<T>& copy) {
  host::copy_fibers(helpers_, copy);
}

template <class T>
void CpuDevice<T>::gaussian(const Tensor<T>& x, RandomStream stream, Index first,
                            const Extents& counter_strides) {
  host::gaussian(helpers_, x, stream, first, counter_strides);
}

template <class T>
void CpuDevice<T>::run_stage(const Stage<T>& stage, const PendingSums& norm) {
  norm[0].add(host::run_stage(helpers_, stage));
}

template <class T>
void CpuDevice<T>::run(const CodingKernel<T>& kernel) {
  host::run(helpers_, kernel);
}

template <class T>
void CpuDevice<T>::multiply(const std::vector<Product<T>>& products) {
  const auto transposed = [](const Tensor<T>& m) {
    return m.strides[0] != 1 || m.strides[1] < m.rows();
  };
  lapack::side_by_side(this->workers(), "pintuck::gemm", count(products), [&](int i) {
    Product<T> p = products[i];
    if (transposed(p.c)) p = p.transposed();
    const auto lead = [&](const Tensor<T>& m) {
      return std::max(m.strides[transposed(m) ? 0 : 1], m.extents[transposed(m) ? 1 : 0]);
    };
    lapack::multiply(transposed(p.a), transposed(p.b), p.c.rows(), p.c.columns(), p.a.columns(),
                     RawAccess::address(p.a), lead(p.a), RawAccess::address(p.b), lead(p.b),
                     p.accumulate ? T{1} : T{0}, RawAccess::address(p.c),
                     std::max(p.c.strides[1], p.c.rows()));
  });
}

template <class T>
double CpuDevice<T>::add_gram(const Tensor<T>& x, const Modes& modes, bool in_double,
                              HostMatrix& upper) {
  return host::add_gram(this->workers(), x, modes, in_double, upper);
}

template <class T>
HostMatrix CpuDevice<T>::accurate_gram(const Tensor<T>& a) {
  return gram_by_blocks<T>(*this, a);
}

template <class T>
void CpuDevice<T>::orthonormalize(const Matrices& matrices) {
  lapack::side_by_side(this->workers(), "pintuck::qr", count(matrices), [&](int i) {
    const Tensor<T>& a = matrices[i];
    lapack::replace_by_q(a.rows(), a.columns(), RawAccess::address(a), a.strides[1]);
  });
}

template <class T>
void CpuDevice<T>::triangularize(const Matrices& matrices) {
  lapack::side_by_side(this->workers(), "pintuck::tsqr", count(matrices), [&](int i) {
    const Tensor<T>& a = matrices[i];
    lapack::replace_by_r(a.rows(), a.columns(), RawAccess::address(a), a.strides[1]);
  });
}

template <class T>
Tensor<T> CpuDevice<T>::fix_signs(const Tensor<T>& matrix) {
  Tensor<T> signs = this->allocate("pintuck::signs", {matrix.columns()});
  host::fix_signs(helpers_, matrix, signs);
  return signs;
}

template <class T>
auto CpuDevice<T>::new_buffer(const char* /*label*/, Index rows, Index columns) -> Buffer {
  // Touching a huge page costs as much as touching an eighth of it in small ones.
  constexpr Index cache_line = 64;
  const Index bytes = std::max<Index>(rows * columns * Index{sizeof(T)}, 1);
  const bool is_large = bytes >= huge_page / 4 && this->memory_limit() / 64 > huge_page;
  // Idle pages would count against a limit, and add to the peak of a device without a pool.
  const bool recycles =
      this->is_pooled() && this->memory_limit() == std::numeric_limits<Index>::max();
  const std::shared_ptr<void> memory =
      is_large ? take_huge_pages(ceil_div(bytes, huge_page), recycles)
               : std::shared_ptr<void>(
                     std::aligned_alloc(cache_line, ceil_div(bytes, cache_line) * cache_line),
                     &std::free);
  if (memory == nullptr) throw std::bad_alloc();
  if (!is_large) host::prefer_huge_pages(memory.get(), bytes);
  return {memory, DevicePointer<T>(static_cast<T*>(memory.get()))};
}

template <class T>
DeviceHandle<T> make_cpu_device(const host::Workers& helpers, const Tuning& tuning) {
  DeviceTraits traits = host::traits<T>(1);
  traits.helpers = helpers.count;
  if (tuning.tile_bytes > 0) traits.tile_bytes = std::min(traits.tile_bytes, tuning.tile_bytes);
  if (tuning.slab_bytes > 0) traits.slab_bytes = std::min(traits.slab_bytes, tuning.slab_bytes);
  return std::make_shared<CpuDevice<T>>(traits, helpers);
}

#define PINTUCK_INSTANTIATE(T) \
  template class CpuDevice<T>; \
  template DeviceHandle<T> make_cpu_device(const host::Workers&, const Tuning&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
